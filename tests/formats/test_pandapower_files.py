"""Files with the suffix .json that hold no net, a broken one, or more than the limits allow."""

import gzip
import io
import json
import os
import pickle
import random
import tracemalloc
import zipfile
from pathlib import Path

import pytest

import scacopf
from scacopf.formats.pandapower import bounded_json
from scacopf.formats.pandapower.document import load_net

STORED = Path(__file__).parent.parent / "stored"


def workbook():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("docProps/app.xml", "<Properties/>" * 1000)
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return content.getvalue()


def table(text='{"columns":["vn_kv"],"index":[0],"data":[[20.0]]}', **more):
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": text, **more}


def net_with(**entries):
    return {
        "_module": "pandapower.auxiliary",
        "_class": "pandapowerNet",
        "_object": {"bus": table(), **entries},
    }


@pytest.fixture
def refusal(tmp_path):
    """The one fault for which a file with some content is refused."""

    def refuse(content, read=scacopf.load_case):
        path = tmp_path / "case.json"
        if content is not None:
            text = content if isinstance(content, str | bytes) else json.dumps(content, indent=1)
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        with pytest.raises(scacopf.InputError) as error:
            read(path)
        path.unlink()
        (fault,) = error.value.faults
        assert fault.file == str(path) and fault.remedy and len(str(fault)) < 700
        return fault

    return refuse


OTHER_KINDS = {
    "a PowerModels case": {"baseMVA": 100, "per_unit": True, "bus": {"1": {"vmax": 1.1}}, "branch": {}},
    "MATPOWER or PowerModels case in JSON": {"baseMVA": 100, "bus": [[1, 3]], "branch": []},
    "a pandapipes net": {"_class": "pandapipesNet", "_object": {"junction": table(), "pipe": table()}},
    "GeoJSON": {"type": "FeatureCollection", "features": []},
    "a single table": table(),
    "inside a JSON string": json.dumps(json.dumps(net_with())),
    "the keys 'colour', 'size'": {"colour": "red", "size": 3},
    "list of length 2": [1, 2],
    "a single JSON value": "null",
    "an Excel workbook": workbook(),
    "a compressed file": gzip.compress(b"{}"),
    "a Python pickle": pickle.dumps({"bus": []}),
    "a MATPOWER case": "% Two buses\nfunction mpc = two\nmpc.baseMVA = 100;\n",
    "a PSS/E RAW file": "0, 100.00, 33, 0, 1, 60.0\n\n\n",
    "XML or HTML": "<!DOCTYPE html>\n<html></html>",
}


@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_a_file_of_another_kind_gets_one_message(refusal, kind):
    assert kind in refusal(OTHER_KINDS[kind], load_net).cause
    assert "looks like" in refusal(OTHER_KINDS[kind]).cause


def test_the_summary_of_a_run_is_recognised(refusal):
    assert "summary.json of a run" in refusal(min(STORED.rglob("summary.json")).read_bytes()).cause


def test_broken_json_is_refused_with_its_line(refusal):
    fault = refusal('{\n"bus":\n[1,,]}')
    assert fault.line == 3 and "not valid JSON" in fault.cause
    fault = refusal(net_with(load=table('{"columns":[')))
    assert fault.line == 10 and "'load' is not valid JSON" in fault.cause


def test_a_modelled_table_in_another_layout_is_not_dropped(refusal):
    assert "'load' cannot be read" in refusal(net_with(load=table("{}", orient="columns"))).cause


DEEP = "[" * 200_000
VAST = {"columns": list(range(1000)), "index": [0] * 200_000, "data": []}
BEYOND_LIMITS = [
    (DEEP, "The file has more than 100 levels of nesting"),
    ({"_object": DEEP}, "The file has more than 100 levels of nesting"),
    *((net_with(**{name: table(DEEP)}), f"'{name}' has more than 100 levels") for name in ("load", "own")),
    (net_with(**dict.fromkeys(map(str, range(1000)))), "more than 1,000 entries"),
    (net_with(load=table(json.dumps(VAST | {"columns": list(range(1001))}))), "more than 1,000 columns"),
    (net_with(load=table(json.dumps(VAST))), "rows do not match"),
]


@pytest.mark.parametrize(("content", "words"), BEYOND_LIMITS, ids=range(len(BEYOND_LIMITS)))
def test_json_beyond_a_limit_is_refused(refusal, content, words):
    assert words in refusal(content).cause


def test_too_many_values_are_refused_before_they_are_parsed(refusal):
    content = b'{"_object": {"bus": {"_object": "[' + b"[]," * (bounded_json.VALUES // 2) + b'[]]"}}}'
    refusal("{}")
    tracemalloc.start()
    try:
        assert "more than 20,000,000 values" in refusal(content).cause
        assert tracemalloc.get_traced_memory()[1] < 4 * len(content)
    finally:
        tracemalloc.stop()


def test_a_large_file_is_refused_unread(refusal, tmp_path):
    (tmp_path / "case.json").touch()
    os.truncate(tmp_path / "case.json", bounded_json.FILE_BYTES + 1)
    assert "more than 256 MiB" in refusal(None).cause


@pytest.mark.parametrize("seed", range(4))
def test_nesting_is_measured_past_strings_and_across_chunks(seed):
    """The first chunk ends among the escapes of a string that is full of brackets."""
    noise = "".join(random.Random(seed).choices('\\\\"[]{é', k=40))
    value = ["x" * (bounded_json.MEBIBYTE - 120 - seed) + noise + "[" * 200, [noise]]
    for _ in range(bounded_json.NESTING - 2):
        value = [value]
    assert bounded_json.parse(json.dumps(value, ensure_ascii=False)) == value
    with pytest.raises(bounded_json.BeyondLimit):
        bounded_json.parse(json.dumps([value], ensure_ascii=False))


@pytest.mark.slow
def test_limits_that_are_stored_as_columns_of_none_count_as_missing(tmp_path):
    import pandapower.networks

    net = pandapower.networks.case9()
    net.ext_grid["min_p_mw"] = net.ext_grid["max_p_mw"] = None
    pandapower.to_json(net, str(tmp_path / "net.json"))
    assert "Missing limits of power" in " ".join(scacopf.load_case(tmp_path / "net.json").warnings)
