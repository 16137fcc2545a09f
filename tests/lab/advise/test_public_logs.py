from pathlib import Path

import pytest

from hushnet.runs.execute import execute
from hushnet.studies.advise.choice import choose, held_out_model
from hushnet.studies.advise.question import Question
from hushnet.studies.advise.series import reconstruct, suffixes
from hushnet.studies.compare.contenders import usual_contenders

TRACES = Path(__file__).resolve().parents[4] / "shared" / "traces"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not TRACES.is_dir(), reason="../shared/traces is absent"),
]


@pytest.fixture
def events_within_tolerance(assert_guarantee):
    def run(question, keys):
        problem, (tolerance,) = question.read(), question.tolerances
        column, (suffix,) = problem.log.values[:, 0], suffixes(problem.labels)
        fitted = column[problem.first : problem.split]
        choice = choose(fitted, tolerance, problem.log.sample_time, question.families)
        experiment = problem.experiment(held_out_model([choice], [choice.best]))
        events = []
        for key in keys:
            varied = experiment.vary(usual_contenders()[key].overrides)
            series = reconstruct(problem, varied, execute(varied).steps)
            assert_guarantee(series, suffix, column[problem.split :], tolerance)
            events.append(series["sent"].sum())
        return events

    return run


def test_precomputation_beats_send_on_delta_on_the_hobo_temperature(events_within_tolerance):
    question = Question(TRACES / "hobo_site12_head.csv", ["Temp"], [0.25])
    precomputed, on_delta = events_within_tolerance(question, ["precompute", "send-on-delta"])
    assert precomputed <= 0.72 * on_delta


@pytest.mark.parametrize(
    ("name", "column", "tolerance"),
    [
        ("uci_occupancy_datatraining.txt", "Temperature", 0.1),
        ("telosb_singlehop_indoor_moteid1_data.txt", "Temperature", 0.1),
        ("ndbc_44013.txt", "WTMP", 0.2),  # two steps of its resolution, so samples lie on edges
    ],
)
def test_every_unsent_sample_is_within_the_tolerance(
    name, column, tolerance, events_within_tolerance
):
    question = Question(TRACES / name, [column], [tolerance], families=["damped-trend"])
    events = events_within_tolerance(question, ["energy-rate", "send-on-delta"])
    assert max(events) < 1000  # most samples were unsent
