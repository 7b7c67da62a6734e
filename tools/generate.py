"""Rewrite what is made from the settings: the JSON Schema, and the tables in the manual.

Run `python tools/generate.py` after changing a setting, or adding a metric, method or dialect.
A test fails until you do.
"""

import json
import re
from pathlib import Path

from jaxnet.analysis.metrics import METRICS
from jaxnet.design.methods.named import METHODS
from jaxnet.io.network.dialects import DIALECTS
from jaxnet.study.schema.file import StudyFile
from jaxnet.study.schema.section import Section, Setting, settings_of, tag_of

ROOT = Path(__file__).resolve().parents[1]
_MARKED = re.compile(r"(<!-- settings: ([\w.]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def generated() -> dict[Path, str]:
    """Each file, and what it should hold."""
    page = ROOT / "docs/study-file.md"
    text = _MARKED.sub(lambda at: f"{at[1]}\n{table(at[2])}\n{at[3]}", page.read_text("utf-8"))
    schema = json.dumps(json_schema(), indent=1, ensure_ascii=False, sort_keys=True) + "\n"
    return {page: text, ROOT / "jaxnet/study/study.schema.json": schema}


def json_schema() -> dict:
    schema = json.loads(json.dumps(StudyFile.model_json_schema()), object_hook=_tidied)
    sections = schema["$defs"]
    for section, key, names in [
        ("DesignSection", "minimize", METRICS),
        ("DesignSection", "maximize", METRICS),
        ("DesignSection", "method", METHODS),
        ("ConstraintSection", "metric", METRICS),
        ("TradeOffSection", "metric", [*METRICS, "max_links"]),
        ("NetworkSection", "dialect", DIALECTS),
        ("GradientSection", "of", METRICS),
    ]:
        sections[section]["properties"][key]["examples"] = sorted(names)  # which editors offer
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema


def _tidied(entry: dict) -> dict:
    """Without our own fields, and without what pydantic's versions differ on."""
    if otherwise := entry.pop("otherwise", ""):
        entry["description"] += f". Default: {otherwise}"
    for bound in {"minimum", "exclusiveMinimum"} & set(entry):
        entry[bound] = int(entry[bound])
    idle = {"option", "title", "discriminator", *["enum"] * ("const" in entry)}
    return {
        key: value
        for key, value in entry.items()
        if key not in idle
        and (key, value) not in [("default", None), ("additionalProperties", True)]
    }


def table(path: str) -> str:
    """The keys of a section. Where it is one of several, a column says which of them take each."""
    sections: tuple[type[Section], ...] = (StudyFile,)
    for key in path.split("."):
        sections = settings_of(sections[0])[key].sections
    switch = tag_of(sections[0])[0] if len(sections) > 1 else None
    rows: dict[tuple[str, ...], list[str]] = {}
    for section in sections:
        for each in settings_of(section).values():
            if each.kind is not None:
                takers = rows.setdefault((f"`{each.key}`", *_cells(each)), [])
                takers += [f"`{tag_of(section)[1]}`"] if switch else []
    header = [
        "key",
        *([f"`{switch}`"] if switch else []),
        "meaning",
        "default",
        "command-line option",
    ]
    body = [[key, *([", ".join(of)] if switch else []), *rest] for (key, *rest), of in rows.items()]
    width = len(header) - (not any(row[-1] for row in body))
    lines = [header, ["---"] * width, *body]
    return "".join(f"| {' | '.join(line[:width])} |\n" for line in lines)


def _cells(each: Setting) -> tuple[str, str, str]:
    assert each.kind is not None
    meaning = each.meaning
    if each.kind.choices:
        meaning += ": " + ", ".join(f'`"{choice}"`' for choice in each.kind.choices)
    elif limit := re.search(r"from \d.*", each.kind.words):
        meaning += f" ({limit[0]})"
    if each.default is ...:
        default = "required"
    else:
        default = each.otherwise if each.default is None else f"`{json.dumps(each.default)}`"
    return meaning, default, "" if each.option is None else f"`{each.flag}`"


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
