import tomllib

import pytest

from jaxpark.io.toml_edit import with_values


@pytest.mark.parametrize(
    "text",
    [
        "# mine\r\n[hv]\r\nrate = 1 # old\r\nother = 2\r\n",
        "# mine\n[HV]\n'Rate' = 1\nother = 2\n",
        "# mine\nhv = { rate = 1, other = 2 }\n",
        "# mine\nhv.rate = 1\nav.rate = 3\nhv.other = 2\n",
    ],
)
def test_a_value_is_set_in_any_layout_and_the_rest_is_kept(text):
    edited = with_values(text, {"hv.rate": 0.1}, {"hv.rate": "fitted"})
    assert tomllib.loads(edited.lower())["hv"] == {"rate": 0.1, "other": 2}
    assert edited.startswith("# mine\n")
    assert edited.count("fitted") == 1
