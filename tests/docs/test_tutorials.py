from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.docs.transcripts import agree, differences, pictures, replay

TUTORIALS = sorted((Path(__file__).parents[2] / "docs/tutorials").glob("*.md"))


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_gives_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text()
    found = differences(text, replay(text))
    plt.close("all")
    assert not found, "\n".join([*found, "If the new output is right, run `make outputs`."])
    assert {Path(name).stem for name in pictures(text)} <= {f.stem for f in tmp_path.iterdir()}


def test_a_stale_output_is_noticed():
    page = "```sh\necho Q95 is 1.5\n```\n\n```text\nQ95 is 1.7\n```\n"
    assert differences(page, replay(page))
    assert not differences(replay(page), replay(page))
    assert agree("Q95  1.50 in 3 s", "Q95 1.51 in 12.5 s")
    assert not agree("Q95 1.5", "Q96 1.5")
