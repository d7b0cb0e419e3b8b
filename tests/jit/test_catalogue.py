"""If one of these fails after a change to a kernel, run `python tests/kernel_catalogue.py`."""

import inspect
from typing import NamedTuple

import kernel_catalogue
import numba
import numpy as np
import pytest

from mscvideo._jit import catalogue, signatures
from mscvideo._jit.cache import Entry

OUT_OF_DATE = "the catalogue is out of date; run python tests/kernel_catalogue.py"


def test_every_kernel_is_listed_with_its_arguments():
    listed = {(each.entry.module, each.entry.name, len(each.entry.arguments)) for each in catalogue.listings()}
    functions = [dispatcher.py_func for dispatcher in kernel_catalogue.kernels()]
    present = {(each.__module__, each.__name__, len(inspect.signature(each).parameters)) for each in functions}
    assert listed == present, OUT_OF_DATE
    for text in {text for each in catalogue.listings() for text in each.entry.arguments}:
        signatures.from_text(text)


def test_a_sample_of_the_jobs_uses_listed_signatures_only():
    jobs = [job for job in kernel_catalogue.encodes() if not job.is_typical][::23]
    for name, decodes, _, used in kernel_catalogue.survey(jobs, kernel_catalogue.stored_files()):
        listed = {each.entry for each in catalogue.listings() if each.decodes or not decodes}
        assert used and not [str(entry) for entry in used - listed], f"{name}: {OUT_OF_DATE}"


class Pair(NamedTuple):
    left: object
    right: object


def test_types_come_back_from_their_text(monkeypatch):
    record = np.zeros((), np.dtype([("a", "u1"), ("b", "f4", (2, 3))], align=True))
    read_only, plane = np.frombuffer(bytes(8), "i2"), np.zeros((4, 4))
    values = [True, 1, np.float32(1), None, (), (1, 2), (1, 2.0), record, read_only, plane.T, plane[:, ::2]]
    for kind in map(numba.typeof, [*values, Pair(1, 2), Pair(plane, Pair(None, record))]):
        assert signatures.from_text(text := signatures.to_text(kind)) == kind
    monkeypatch.setattr(Pair, "_fields", ("right", "left"))
    with pytest.raises(ValueError, match="has changed"):
        signatures.from_text(text)


def test_what_is_likely_follows_the_similar_jobs(monkeypatch):
    """Of eight typical jobs, four use `left`, and four `right`. The ninth has a small clip."""
    jobs = {"huge": 0x0F, "left": 0x0F, "partner": 0x10F, "all": 0x1FF, "most": 0x7F, "right": 0xF0, "small": 0x100}
    sizes = {"huge": 5000}
    listings = [catalogue.Listing(Entry("", name, ()), sizes.get(name, 1), False, bits) for name, bits in jobs.items()]
    monkeypatch.setattr(catalogue, "listings", lambda: listings)
    monkeypatch.setattr(catalogue, "_stored", lambda: {"typical jobs": "ff"})
    monkeypatch.setattr(catalogue, "_jobs", catalogue._jobs.__wrapped__)

    def likely(*names):
        return [listings[number].entry.name for number in catalogue.likely({Entry("", name, ()) for name in names})]

    assert likely("all") == ["all", "most"]
    assert likely("all", "left") == ["all", "most", "left", "partner"]
    assert likely("all", "right") == ["all", "most", "right"]
    assert likely("unknown") == []
