import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs/restoring.md"


def test_the_examples_run_in_order(tnrec):
    blocks = re.findall(r"```(python|sh)\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    assert {language for language, _ in blocks} == {"python", "sh"}
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        else:
            for line in code.splitlines():
                tnrec(line.removeprefix("tnrec "))
