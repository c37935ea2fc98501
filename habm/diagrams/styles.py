"""How each node and arrow looks, as Graphviz attributes.

Colour only repeats what shape and line already say, so a diagram loses nothing in grey.
"""

import html
import itertools
from collections.abc import Sequence

from habm.diagrams.graph import MOST_ROWS, ArrowRole, Line, Node, NodeRole
from habm.diagrams.symbols import ENDS, HEIGHT, STACKED, SYMBOLS
from habm.phrasing.notation import visible

Attributes = dict[str, str]

INK, FAINT, RULE = "#1f2933", "#55606b", "#9aa5b1"
BLUE, AMBER, PLUM, RED, TEAL = "#1f5a96", "#9a5b00", "#73308c", "#b3261e", "#0b5d5b"
FONT = {"fontname": "Helvetica,Arial,sans-serif", "fontsize": "11", "fontcolor": INK}

MOST_LINES = 8  # into which one text is wrapped, before the rest gives way to "…"
_WRAP = {
    "text": 88,
    "table": 100,
    "module": 34,
    "edge": 44,
    "label": 34,
    "valve": 38,
    "links": 24,
    "block": 28,
    "event": 40,
}  # characters to a line; 30 for any other role
_NARROW = 20  # characters to a line, where a graph would else be too wide
_NARROW_TABLE = {"table": 78, "text": 70}
_SLACK = 4  # characters that a last line may have more, so that no scrap is left over
_TIGHT = ("quantity", "shadow", "tap", "loop")
_JOINTS = tuple(
    f" {joint} " for joint in "+ − / → and or then else where with without plus".split()
)


def box(fill: str, line: str, style: str = "filled", width: float = 1.2) -> Attributes:
    return {
        "shape": "box",
        "style": style,
        "fillcolor": fill,
        "color": line,
        "penwidth": f"{width}",
    }


NODES: dict[NodeRole, Attributes] = {
    "stock": box("#dceaf8", BLUE, width=1.8) | {"margin": "0.12,0.1"},
    "valve": box("white", "#c3d4e6", "filled,rounded", 0.8)
    | {"margin": "0.09,0.04", "width": "0.7"},
    "cloud": {"shape": "ellipse", "color": "transparent", "width": "0.5", "height": "0.34"},
    "auxiliary": box("white", RULE, "filled,rounded", 0.8),
    "constant": {"shape": "none", "margin": "0.02,0"},
    "start": box(INK, INK) | {"shape": "circle", "width": "0.15", "fixedsize": "true"},
    "mode": box("#fde9c4", AMBER, "filled,rounded", 1.6) | {"margin": "0.13,0.09"},
    "final": box("#fde9c4", AMBER, "filled,rounded") | {"margin": "0.1,0.06", "peripheries": "2"},
    "edge": box("white", RULE, width=0.8) | {"margin": "0.08,0.04"},
    "component": box("#e3efe0", INK, width=1.4) | {"margin": "0.16,0.1"},
    "population": box("#e3efe0", INK, width=1.4) | {"margin": "0.22,0.16"},
    "links": box("white", INK) | {"shape": "hexagon", "margin": "0,0"},
    "port": box("#fde9c4", AMBER),
    "signal": box("white", BLUE, "filled,rounded", 1.8),
    "label": box("white", RULE, width=0.8) | {"margin": "0.08,0.04"},
    "text": {"shape": "none", "margin": "0,0"},
    "table": {"shape": "none", "margin": "0,0"},
    "block": box("#dff1ef", TEAL, width=1.4) | {"margin": "0.1,0.06", "width": "0.85"},
    "mention": box("white", TEAL, width=1),
    "event": box("white", "#c9ad7c", width=0.8) | {"margin": "0.07,0.03"},
    "module": box("#e3efe0", INK, "filled,rounded", 1.6) | {"margin": "0.16,0.1"},
    "quantity": {"shape": "none", "margin": "0.03,0.01"},
    "shadow": {"shape": "none", "margin": "0.03,0.01", "fontcolor": FAINT},
    "tap": {"shape": "none", "margin": "0.02,0"},
    "loop": {"shape": "none", "margin": "0,0", "fontsize": "8", "fixedsize": "shape"},
}
ARROWS: dict[ArrowRole, Attributes] = {
    "pipe": {"color": BLUE, "penwidth": "3.5", "arrowsize": "0.6"},
    "influence": {"color": FAINT, "penwidth": "0.7", "arrowhead": "vee", "arrowsize": "0.6"},
    "transition": {"color": INK, "penwidth": "1.2", "arrowsize": "0.8"},
    "stay": {"color": INK, "penwidth": "1.4", "style": "dotted", "arrowhead": "none"},
    "message": {"color": AMBER, "penwidth": "1.4", "style": "dashed", "arrowhead": "vee"},
    "signal": {"color": BLUE, "penwidth": "1.8", "arrowsize": "0.8"},
    "operation": {"color": PLUM, "penwidth": "2", "style": "dotted", "arrowhead": "diamond"},
    "among": {"color": INK, "penwidth": "1.2", "arrowhead": "none"},
    "call": {"color": FAINT, "penwidth": "1.4", "arrowhead": "empty", "arrowsize": "0.9"},
    "route": {"color": TEAL, "penwidth": "2.2", "arrowsize": "0.8"},
    "serves": {"color": TEAL, "penwidth": "1.2", "style": "dashed", "arrowhead": "empty"},
    "cause": {"color": BLUE, "penwidth": "1.1", "arrowsize": "0.7"},
    "conduit": {"color": BLUE, "penwidth": "4.6", "arrowsize": "0.5"},
    "transfer": {"color": AMBER, "penwidth": "3", "style": "dashed", "arrowsize": "0.65"},
    "information": {"color": INK, "penwidth": "1.4", "arrowsize": "0.9"},
    "change": {"color": INK, "penwidth": "1.2", "arrowhead": "dot", "arrowsize": "0.8"},
}
PANELS = {
    "continuous": box("#f5f9fd", "#9db9d6", width=1),
    "guard": box("#f4f5f6", RULE, width=1),
    "discrete": box("#fffbf2", "#d9bd8b", width=1),
    "structure": box("#fafbfa", RULE, width=1),
    "sketch": box("white", "#9db9d6", width=1),
    "causal": box("white", RULE, width=1),
    "blocks": box("#f6fbfa", "#8fbdba", width=1),
}
FRAME, EXECUTIVE_FRAME = box("white", INK, width=1.6), box("#f6f0f9", PLUM, width=1.6)


def node_attributes(node: Node) -> Attributes:
    size = {"width": "0", "height": "0", "margin": "0.09,0.04"}
    look = NODES[node.role]
    if node.symbol in ENDS:
        look = look | {"style": "filled,rounded"}
    if node.symbol in STACKED:
        look = look | {"margin": NODES["population"]["margin"]}
    if node.is_untaken:
        look = look | box("#fdecec", RED, look["style"] + ",dashed", 2)
    return size | look | {"label": _label(node) if node.lines else ""}


def link(sign: str) -> Attributes:
    """Of a causal link. One to or from a closed box has no sign."""
    colour = {"+": BLUE, "-": RED}.get(sign, FAINT)
    return ARROWS["cause"] | {"color": colour} | ({"style": "dashed"} if sign == "±" else {})


def head_length(arrow: Attributes) -> float:
    """In points, as Graphviz paints an arrowhead."""
    return 10 * float(arrow.get("arrowsize", 1)) + float(arrow["penwidth"])


def arrow_label(text: str) -> str:
    return _table([_cell(_padded(" " + text, 24), "plain", "center")])


def _wrap(text: str, width: int, indent: str = "", is_prose: bool = False) -> list[str]:
    rest = visible(text)
    lines: list[str] = []
    most = MOST_LINES * (2 if width == _NARROW else 1)
    while len(rest) > width + _SLACK and len(lines) < most:
        end = _break(rest, width, is_prose)
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    if len(lines) == most and rest:
        lines[-1] += " …"
    elif rest:
        lines.append(rest)
    first, *others = lines or [" "]
    return [_escape(first), *(indent + _escape(line) for line in others)]


def _break(text: str, width: int, is_prose: bool) -> int:
    """Where to end a line: late, and in a formula rather outside brackets, before an operator."""
    head = text[: 2 * width]  # a name is split only if it is far longer than a line
    depths = list(itertools.accumulate((c in "([") - (c in ")]") for c in head))
    spaces = [at for at, character in enumerate(head) if character == " " and at > 2]

    def merit(at: int) -> float:
        joint = text.startswith(_JOINTS, at) or text[at - 1] in ",;:"
        return at / width + 0.6 * joint - 0.4 * depths[at] - (at < width / 4)

    fitting = [at for at in spaces if at <= width]
    if not fitting:
        return min(spaces, default=len(head))
    return max(fitting) if is_prose else max(fitting, key=merit)


def _escape(text: str) -> str:
    return html.escape(text.replace("\\", "\\\\"))  # Graphviz expands \N even within HTML


def _cell(lines: Sequence[str], tone: str, align: str, span: int = 1) -> str:
    opening, closing = {
        "title": ('<font point-size="16"><b>', "</b></font>"),
        "name": ("<b>", "</b>"),
        "plain": ("", ""),
        "note": (f'<font color="{FAINT}"><i>', "</i></font>"),
        "rate": ("<i>", "</i>"),
        "small": (f'<font color="{FAINT}" point-size="8.5">', "</font>"),
        "heading": (f'<font color="{FAINT}">', "</font>"),
    }[tone]
    text = opening + "<br/>".join(lines) + closing
    return f'<td align="{align}" balign="{align}" valign="top" colspan="{span}">{text}</td>'


def _label(node: Node) -> str:
    lines = list(node.lines)
    if len(lines) > MOST_ROWS:
        lines[MOST_ROWS:] = [Line(f"… and {len(lines) - MOST_ROWS:,} more lines", "note")]
    width = _WRAP.get(node.role, 30)
    width = _NARROW_TABLE.get(node.role, _NARROW) if node.is_narrow else width
    if node.role == "valve":
        return _table(_valve_rows(lines, width))
    align = "left" if node.role in ("text", "table", "edge", "label", "event") else "center"
    headings = any(line.heading for line in lines)
    remarks = any(line.remark for line in lines)
    rows = [f'<td height="{HEIGHT + 4}"></td>'] if node.symbol in SYMBOLS else []
    for before, line in zip([lines[0], *lines], lines, strict=False):
        if node.role == "label" and line.tone == "name" != before.tone:  # the next in a bundle
            rows.append('<td height="5"></td>')
        is_prose = line.tone != "plain"
        wrapped = _wrap(line.text, width, "    " * (align == "left" and not is_prose), is_prose)
        if line.heading is None and not line.remark:
            rows.append(_cell(wrapped, line.tone, align, 1 + headings + remarks))
            continue
        row = _cell(_padded(line.heading or "", 24), "heading", align) if headings else ""
        if remarks:
            row += _cell(_padded(line.text, 48), line.tone, align)
            row += _cell(_wrap(line.remark or "", 56, is_prose=True), "heading", align)
        else:
            row += _cell(wrapped, line.tone, align)
        rows.append(row)
    return _table(rows, padding=int(node.role not in _TIGHT))


def _padded(text: str, width: int) -> list[str]:
    """Wrapped, and kept clear of the next column."""
    return [line + "  " for line in _wrap(text, width)]


def _valve_rows(lines: Sequence[Line], width: int) -> list[str]:
    """The name above a gap for the valve and the rate below it, with the gap in the very middle."""
    rate = [line.tone for line in lines].index("plain")
    above, below = (
        [_cell([text], line.tone, "center") for line in half for text in _wrap(line.text, width)]
        for half in (lines[:rate], lines[rate:])
    )
    blank, surplus = [_cell([" "], "plain", "center")], len(above) - len(below)
    return [*blank * -surplus, *above, '<td height="22"></td>', *below, *blank * surplus]


def _table(rows: Sequence[str], padding: int = 1) -> str:
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f'<<table border="0" cellspacing="0" cellpadding="{padding}">{body}</table>>'
