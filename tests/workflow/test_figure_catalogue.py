"""The catalogue of figures and the step that draws them agree."""

from sparc2d.steps import figures
from sparc2d.workflow.figure_catalogue import OF_ONE_MODEL, OF_THE_CAMPAIGN


def test_each_figure_has_a_caption_and_a_function_and_no_function_is_left_over():
    entries = OF_ONE_MODEL | OF_THE_CAMPAIGN
    assert all(entry.caption for entry in entries.values())
    used = {figures.maker_of(file).__name__ for file in entries}
    defined = {
        name
        for name, value in vars(figures).items()
        if name.startswith(("draw_", "write_")) and value.__module__ == figures.__name__
    }
    assert used == defined
