"""Imports an optional dependency, or says how to install it."""

import importlib
from typing import Any

from mscvideo._errors import Error


def require(module: str, extra: str, purpose: str, error: type[Error]) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise error(f"{purpose} needs {package}: pip install 'mscvideo[{extra}]'") from None
