import pytest

from hushnet.studies.advise import explanation, presentation

COLUMN = {
    "name": "Temp",
    "label": "Temp",
    "model": "autoregression",
    "small_model": "damped-trend",
    "sent_when_fitted": {"damped-trend": 12, "autoregression": 10},
    "not_tried": {},
}


@pytest.mark.parametrize(
    ("recommended", "used"),
    [
        ("precompute", ["autoregression"]),
        ("small-predictor", ["damped-trend"]),
        ("send-on-delta", []),
        ("always", []),
        ("curves", ["autoregression"]),
        ("trend", []),
    ],
)
def test_the_model_that_is_marked_is_the_one_that_the_recommendation_uses(recommended, used):
    rule = "innovation" if used else recommended
    entries = [{"key": recommended, "label": recommended, "overrides": {"trigger.rule": rule}}]
    summary = {"recommended": recommended, "columns": [COLUMN], "entries": entries}
    _, rows = presentation.model_table(summary)
    assert [name for name, sent in rows if "chosen" in sent] == used
    name = used[0] if used else "no model"
    assert f"uses {name} for its boxes" in presentation.models(summary)[0]
    assert name in presentation.use_of_model(summary)


def test_long_columns_are_told_apart_by_their_names_and_not_by_a_number():
    start = "Greenhouse 4, north wall, upper shelf, air"
    columns = [
        {"name": f"{start} temperature {end}", "label": f"{start[:40]} {n}"}
        for n, end in enumerate(("inside", "outside"), 1)
    ]
    assert [title.split()[-1] for title, _ in explanation.titled(columns)] == ["inside", "outside"]
