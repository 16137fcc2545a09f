import hushnet

SENSORS = ("north", "west", "east")


def test_three_containers_give_the_estimate_of_one_run(demo):
    demo.up(*SENSORS, steps=150, pace=0.02)
    demo.results = demo.results.with_name("tracker")
    demo.wait_until(lambda: (demo.results / "fused" / "figures" / "map.png").exists(), 150)
    fused, summary = hushnet.load(demo.results / "fused"), demo.summary("fused")
    assert summary["complete"] and not summary["warnings"]
    assert [demo.containers(name)[0]["State"]["ExitCode"] for name in SENSORS] == [0] * 3
    assert fused.steps.equals(hushnet.run("tracker", {"steps": 150, "link.curve": True}).steps)
