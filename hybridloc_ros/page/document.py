"""The page as one HTML document, which loads nothing from elsewhere."""

from importlib.resources import files


def document(script: str, data: str = "") -> str:
    """Return the page, run by "live" or by "recorded". `data` is for that script, and must be base64."""

    def read(name: str) -> str:
        return (files(__package__) / "static" / name).read_text(encoding="utf-8")

    scripts = "\n".join(read(f"{name}.js") for name in ("plan", "panel", script))
    page = read("page.html").replace("/* style */", read("page.css"))
    return page.replace("/* scripts */", scripts).replace("/* data */", data)
