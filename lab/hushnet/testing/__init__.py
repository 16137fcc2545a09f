"""Tools with which users test their own sensors. See docs/testing.md and docs/conformance.md.

`pytest_plugins = ["hushnet.testing"]` brings the fixtures. Nothing else here imports pytest.
"""

pytest_plugins = ["hushnet.testing.fixtures"]
