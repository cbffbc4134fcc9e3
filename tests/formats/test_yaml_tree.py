import pytest

from regrade.errors import InputError
from regrade.formats.documents import read_yaml


@pytest.mark.parametrize(
    ("text", "cause"),
    [("buses:\n\t- id: A\n", "spaces, not tabs"), ("version:\u00a01\nname: x\n", "a no-break space")],
)
def test_invisible_characters_are_named(tmp_path, text, cause):
    (path := tmp_path / "n.yaml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=rf"n\.yaml:2: .*{cause}"):
        read_yaml(path)
