"""Users' text stays text in LaTeX tables."""

import shutil
import subprocess

from gridchorus._report import latex
from support import need


def test_markup_in_text_is_escaped():
    assert latex.escape(r"\input{x}_1 & 5 %") == r"$\backslash$input\{x\}\_1 \& 5 \%"
    assert latex.escape("Dörfler's Ω, 法") == "D\\\"{o}rfler's $\\Omega$, {[U+6CD5]}"
    assert latex.bold("a_b") == r"\textbf{a\_b}"


def test_a_table_of_any_text_compiles(tmp_path):
    need(shutil.which("pdflatex"), "pdflatex")
    letters = [*map(chr, range(0x400)), "≥", "–", "😀", "[1]", "*", "a\n\nb", r"\end{tabular}", "^^5c"]
    rows = [[text, latex.bold(text), latex.stacked(text, text)] for text in letters]
    tables = (latex.table(["a", "b", "c"], rows[n : n + 20]) for n in range(0, len(rows), 20))
    body = "\n".join([*tables, latex.table(["a"], [["1"]], caption="50 % & more", label="tab:one")])
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{head}\n{body}\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout
