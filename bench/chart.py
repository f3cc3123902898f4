"""An SVG of Larder beside the best peer, in each row that has a peer, on a logarithmic scale."""

import math
from collections.abc import Sequence
from html import escape

from bench.report import figure, ranked_peers
from bench.results import LARDER, Results, Row

WIDTH, LEFT, RIGHT, TOP, STEP = 960, 380, 190, 64, 24
OWN_COLOUR, PEER_COLOUR, RULE_COLOUR, INK = "#0b62a4", "#c2571a", "#dcdcdc", "#222"


def text(x: float, y: float, words: str, anchor: str = "start", colour: str = INK) -> str:
    return (f'<text x="{x:.0f}" y="{y + 4:.0f}" text-anchor="{anchor}" fill="{colour}">'
            f'{escape(words.replace("`", ""))}</text>')


def line(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    return f'<path d="M{x1:.0f} {y1:.0f}L{x2:.0f} {y2:.0f}" stroke="{colour}"/>'


def dot(x: float, y: float, colour: str) -> str:
    return f'<circle cx="{x:.0f}" cy="{y:.0f}" r="5" fill="{colour}"/>'


def svg(rows: Sequence[Row], results: Results) -> str:
    pairs = []
    for row in rows:
        cells = results.cells.get(row.key, {})
        own, peers = cells.get(LARDER), ranked_peers(cells)
        if row.baseline and own and peers and not own.failure and not peers[0][1].failure:
            pairs.append((row, own, *peers[0]))
    powers = [math.log10(cell.figure()) for _, own, _, peer in pairs for cell in (own, peer)]
    low, high = min([0, *powers]) - 0.4, max([0, *powers]) + 0.1
    bottom = TOP + STEP * len(pairs)

    def place(ratio: float) -> float:
        return LEFT + (math.log10(ratio) - low) / (high - low) * (WIDTH - LEFT - RIGHT)

    shapes = [text(12, 20, "Time as a multiple of each row's baseline; left is faster"),
              dot(LEFT + 60, 20, OWN_COLOUR), text(LEFT + 70, 20, "Larder"),
              dot(LEFT + 140, 20, PEER_COLOUR), text(LEFT + 150, 20, "best peer")]
    for power in range(math.ceil(low), math.floor(high) + 1):
        x = place(10.0**power)
        shapes += [line(x, TOP - 10, x, bottom - 10, RULE_COLOUR),
                   text(x, TOP - 20, f"{10.0**power:g}x", "middle")]
    for index, (row, own, tool, peer) in enumerate(pairs):
        y, own_x, peer_x = TOP + STEP * index, place(own.figure()), place(peer.figure())
        first, second = sorted([(own_x, figure(row, own), OWN_COLOUR),
                                (peer_x, f"{figure(row, peer)} {tool}", PEER_COLOUR)])
        shapes += [text(12, y, row.title), line(own_x, y, peer_x, y, "#999"),
                   dot(peer_x, y, PEER_COLOUR), dot(own_x, y, OWN_COLOUR),
                   text(first[0] - 9, y, first[1], "end", first[2]),
                   text(second[0] + 9, y, second[1], "start", second[2])]
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{bottom}" '
        f'viewBox="0 0 {WIDTH} {bottom}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"])
