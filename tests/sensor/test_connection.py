import zmq

from hushnet.scenario.experiment import Experiment
from hushnet_protocol.simulation.channel import encode_note, encode_supplement
from hushnet_protocol.simulation.ledger import Ledger
from hushnet_sensor.connection import Socket


def test_the_answer_to_a_repeated_attach_is_no_downlink():
    setup = Experiment.load("ungm", {"radio.network": "802.15.4"}).setup(Ledger())
    answer = [encode_supplement(setup), encode_note(setup)]
    assert answer[0]
    with zmq.Context() as context, context.socket(zmq.ROUTER) as observer:
        observer.linger, observer.rcvtimeo = 0, 10_000
        port = observer.bind_to_random_port("tcp://127.0.0.1")
        sensor = Socket(f"tcp://127.0.0.1:{port}", None, patience=10)
        try:
            sensor.send(b"an attach that a starting observer has not read yet", None)
            address, _ = observer.recv_multipart()
            for frames in (answer, answer, [b"welcome"]):
                observer.send_multipart([address, *frames])
            assert sensor.attach("attic") == setup
            assert [sensor.receive(10), sensor.receive(10)] == [None, b"welcome"]
        finally:
            sensor.close()
