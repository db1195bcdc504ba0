"""Headless Chromium for the tests of pages and widgets."""

import contextlib
import functools
import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
import pytest

# Generous, because a loaded machine is slow. A passing test never waits this long.
PATIENCE_MS = 180_000
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
_FLAGS += ["--disable-component-update", "--disable-sync", "--no-first-run"]
_running = contextlib.ExitStack()


@functools.cache
def _chromium():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH")
    api.expect.set_options(timeout=PATIENCE_MS)
    playwright = _running.enter_context(api.sync_playwright())
    browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
    return _running.enter_context(contextlib.closing(browser))


def close_chromium():
    """End the browser, if one runs. Until then, playwright holds this thread's event loop."""
    _chromium.cache_clear()
    _running.close()


@contextlib.contextmanager
def chromium_page():
    """A new page with storage of its own. The test is skipped where there is no browser."""
    with _chromium().new_context(viewport={"width": 1200, "height": 1100}) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        yield page


@contextlib.contextmanager
def jupyterlab(folder):
    """A server on loopback that looks for no news or updates. Yields its address and token."""
    token = secrets.token_hex()
    homes = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = os.environ | {name: str(folder / name) for name in homes}
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        *("--port=0", f"--IdentityProvider.token={token}", f"--ServerApp.root_dir={folder}"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    settings = folder / "JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/apputils-extension"
    settings.mkdir(parents=True)
    (settings / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    log = folder / "server.log"
    with log.open("w") as output:
        server = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        record = next((folder / "JUPYTER_RUNTIME_DIR").glob("jpserver-*.json"))
        yield json.loads(record.read_text())["url"], token
    finally:
        server.terminate()
        try:
            server.wait(60)
        except subprocess.TimeoutExpired:
            server.kill()


@contextlib.contextmanager
def notebook_page(folder, *cells):
    """A notebook in JupyterLab, and a function that runs a cell. Nothing may come from afar."""
    notebook = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(code) for code in cells],
        metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}},
    )
    nbformat.write(notebook, folder / "test.ipynb")
    with chromium_page() as page, jupyterlab(folder) as (address, token):
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{address}lab/tree/test.ipynb?token={token}")

        def run(cell):
            page.get_by_text("(ipykernel) | Idle").wait_for()
            page.locator(".jp-CodeCell .cm-content").nth(cell).click()
            page.keyboard.press("Control+Enter")

        yield page, run
        assert all(url.startswith((address, "data:", "blob:")) for url in asked)


_HOST = """async ([script, values]) => {
  const listeners = [];
  const model = {
    get: (name) => values[name],
    on: (_name, listener) => listeners.push(listener),
    async send(message) {
      values = JSON.parse(await window.kernel(JSON.stringify(message)));
      for (const listener of listeners) listener();
    },
  };
  const module = await import(URL.createObjectURL(new Blob([script], { type: "text/javascript" })));
  module.default.render({ model, el: document.querySelector("main") });
}"""


@contextlib.contextmanager
def widget_page(view):
    """A view's widget in a bare page, with this process as its kernel. No script may fail."""
    widget = view._widget

    def values():
        return {"scene": widget.scene, "state": widget.state}

    def kernel(message):
        view._receive(widget, json.loads(message))
        return json.dumps(values(), allow_nan=False)

    with chromium_page() as page:
        failures = []
        page.on("pageerror", lambda error: failures.append(error))
        page.expose_function("kernel", kernel)
        page.set_content(f"<!doctype html><style>{widget._css}</style><main></main>")
        page.evaluate(_HOST, [widget._esm, values()])
        yield page
        assert not failures
