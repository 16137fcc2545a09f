import math

from hushnet_protocol.geometry import Geometry
from hushnet_protocol.messages import Predictor
from hushnet_protocol.predictor import Prediction


def test_the_edge_is_inside_and_every_channel_counts():
    geometry = Geometry.of((1.0, 0.5))
    assert geometry.contains((0.0, 10.0), (-1.0, 10.5))
    assert not geometry.contains((0.0, 10.0), (math.nextafter(-1.0, -2), 10.0))
    assert not geometry.contains((0.0, 10.0), (0.0, 10.6))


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
