import pytest

from processes import Bench

# At step 40 a run does whatever `fate` says, unless a file named `mended` lies beside the model.
MODEL = """
import os, signal, time
fate, folder = parameters.get("fate", "fine"), {folder!r}
x0, P0, Q, R = 0.0, 1.0, 1.0, 0.1
print("loading the model")

def f(x, k):
    if k == 40 and not os.path.exists(folder + "/mended"):
        if fate == "raise":
            raise ValueError("[bold]no such luck")
        if fate == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if fate == "hang":
            with open(folder + "/hanging", "w") as file:
                file.write(str(os.getpid()))
            sum(range(10**12))  # holds the interpreter's lock, as compiled code does
    return 0.9 * x

def h(x, k):
    return x
"""


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walk.py").write_text(MODEL.format(folder=str(tmp_path)))
    (tmp_path / "walk.toml").write_text(
        'steps = 80\n[model]\nfile = "walk.py"\n[filter]\nparticles = 30\n'
    )
    bench = Bench(tmp_path)
    yield bench
    bench.close()
