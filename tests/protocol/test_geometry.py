import itertools
import math

import pytest

from hushnet_protocol.geometry import Geometry
from hushnet_protocol.messages import Predictor
from hushnet_protocol.predictor import Prediction


def test_the_edge_is_inside_and_every_channel_counts():
    geometry = Geometry.of((1.0, 0.5))
    assert geometry.contains((0.0, 10.0), (-1.0, 10.5))
    assert not geometry.contains((0.0, 10.0), (-1.0 - 2e-15, 10.0))
    assert not geometry.contains((0.0, 10.0), (0.0, 10.6))


@pytest.mark.parametrize("unit", [10, 100, 1000])
@pytest.mark.parametrize("level", [0, 210, -3700, 10**9])
def test_a_decimal_change_of_exactly_delta_is_inside_and_one_digit_more_is_not(level, unit):
    for width, start, sign in itertools.product((1, 3, 25), range(level, level + 60), (1, -1)):
        plain = Geometry.of((width / unit,))
        angle = Geometry.of((width / unit,), (360.0,))
        difference = Geometry.of((width / unit, 1e9), weights=((1.0, -1.0), (0.0, 1.0)))
        for step, inside in ((width, True), (width + 1, False)):
            before, after = start / unit, (start + sign * step) / unit
            assert plain.contains((before,), (after,)) == inside
            assert angle.contains((before,), (after,)) == inside
            assert difference.contains((0.0, 0.0), (after, before)) == inside


def test_the_slack_stays_a_small_share_of_delta_however_large_the_values():
    assert not Geometry.of((1.0,)).contains((2.0**52,), (2.0**52 + 2,))
    assert not Geometry.of((1.0,)).contains((0.0,), (math.inf,))


def test_an_angle_is_compared_the_short_way_round():
    geometry = Geometry.of((0.1,), wrap=(math.tau,))
    assert geometry.contains((math.pi - 0.02,), (-math.pi + 0.02,))
    assert not geometry.contains((math.pi - 0.02,), (-math.pi + 0.2,))


def test_boxes_are_boxes_in_the_weighted_sample():
    geometry = Geometry.of((1.0, 0.1), weights=((1.0, 1.0), (1.0, -1.0)))
    assert geometry.contains((0.0, 0.0), (0.45, 0.5))
    assert not geometry.contains((0.0, 0.0), (0.1, -0.1))


def test_a_prediction_follows_its_recursion_and_counts_its_arithmetic():
    rule = Predictor(0, (1.0, 2.0), ((1.0, 1.0), (0.0, 0.5)), (0.0, 0.0), ((1.0, 0.0),), (10.0,))
    prediction = Prediction(rule, Geometry.of((1.0,)))
    assert [prediction.centre(i) for i in (2, 0, 1)] == [(14.0,), (11.0,), (13.0,)]
    assert prediction.operations == 3 * 4 + 2 * 8


def test_a_diverging_prediction_gives_a_finite_box_that_holds_no_sample():
    geometry = Geometry.of((1.0,))
    rule = Predictor(0, (1.0,), ((1e30,),), (0.0,), ((1.0,),), (0.0,))
    centre = Prediction(rule, geometry).centre(50)
    assert math.isfinite(centre[0])
    assert not geometry.contains(centre, (0.0,))
