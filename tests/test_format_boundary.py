"""`_bitstream` holds the whole format and nothing else; `_encoder` holds every choice, and names its constants."""

import ast
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "mscvideo"


def modules(part):
    """Each module's syntax tree, by its dotted name."""
    paths = (PACKAGE / part).rglob("*.py")
    names = {path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths}
    return {name: ast.parse(path.read_text()) for path, name in names.items() if path.stem != "__init__"}


BITSTREAM, ENCODER, DECODER = map(modules, ("_bitstream", "_encoder", "_decoder"))


def imports(tree):
    """All that a module imports, at any depth: modules, and the dotted names within them."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


def identifiers(tree):
    names = (getattr(node, field, None) for node in ast.walk(tree) for field in ("id", "attr", "arg", "name"))
    return {name for name in names if isinstance(name, str)}


def importing(trees, pattern):
    return [(name, other) for name, tree in trees.items() for other in imports(tree) if re.search(pattern, other)]


def test_the_format_imports_neither_side():
    assert importing(BITSTREAM, r"^mscvideo\._(encoder|decoder|invalid)\b") == []


def test_the_encoder_and_the_decoder_do_not_import_each_other():
    assert importing(ENCODER, r"^mscvideo\._decoder\b") + importing(DECODER, r"^mscvideo\._encoder\b") == []


def test_the_decoder_needs_every_module_of_the_format():
    reached, waiting = set(), [name for tree in DECODER.values() for name in imports(tree)]
    while waiting:
        if (name := waiting.pop()) in BITSTREAM and name not in reached:
            reached.add(name)
            waiting += imports(BITSTREAM[name])
    assert set(BITSTREAM) - reached == set()


def test_the_format_has_no_function_for_the_encoder_alone_but_writers():
    used = set().union(*(identifiers(node) - {node_name} for node, node_name in statements(BITSTREAM | DECODER)))
    functions = [(name, node.name) for name, tree in BITSTREAM.items() for node in tree.body if is_function(node)]
    assert len(functions) > 200
    assert [entry for entry in functions if entry[1] not in used and not entry[1].startswith("write")] == []


def statements(trees):
    return [(node, getattr(node, "name", None)) for tree in trees.values() for node in tree.body]


def is_function(node):
    return isinstance(node, ast.FunctionDef)


def test_the_format_weighs_no_costs():
    words = re.compile(r"lambda|cost|price|distortion|rmse|preset|adjoint", re.IGNORECASE)
    assert [(name, word) for name, tree in BITSTREAM.items() for word in identifiers(tree) if words.search(word)] == []


@pytest.mark.parametrize("side", [ENCODER, DECODER], ids=["encoder", "decoder"])
def test_only_the_format_lays_out_bytes_or_codes_symbols(side):
    syntax = r"^struct$|^zstandard|\._container\.fields|\._bitstream\.priors|\._bitstream\.entropy\."
    types = ("range_coder", "range_coder.Coder", "streams", "streams.ContextState")
    assert [entry for entry in importing(side, syntax) if not entry[1].endswith(types)] == []


def test_the_encoders_constants_have_names():
    structural = {0, 1, 2, 3, 4, 0.5, 8}  # indices, halves, quarters, and the bits in a byte
    formulas = {("_rmse_at", 10), ("_rmse_at", 20), ("_add_run", 12)}  # decibels; a uniform distribution's variance
    unnamed = [
        f"{name}:{node.lineno}: {node.value}"
        for name, tree in ENCODER.items()
        if not name.endswith(".presets")  # a table of named values
        for function in filter(is_function, ast.walk(tree))
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float)
        if node.value not in structural and (function.name, node.value) not in formulas
    ]
    assert unnamed == []
