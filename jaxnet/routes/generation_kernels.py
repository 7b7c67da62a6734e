"""The searches that generate routes.

They take a graph as `arcs = (first_out, leaving, tail, head, node)`: the arcs in `leaving` sorted
by tail, and `node` giving the place where each link ends. Arcs past the links (turns, boarding,
changing mode) are walked but never written into a route. A closed arc costs infinity. Each search
returns, for every route found, its pair's position and its length, and then all the routes' links.
"""

import numpy as np

from ..compiling.kernels import kernel
from ..network.heap import drop_first, push

_PENALTY = 1.15
_ROUNDS = 4  # of penalties, for each route wanted beyond the first


@kernel
def _search(
    arcs: tuple,
    cost: np.ndarray,
    source: int,
    sink: int,
    limit: float,
    to_go: np.ndarray,
    blocked: np.ndarray,
    work: tuple,
) -> float:
    """A* search, guided by the lower bounds `to_go`, that enters no `blocked` node.

    Returns the cost to `sink`, or infinity if that is not under `limit`. With `sink` at -1 and
    `to_go` at zero it is Dijkstra's search for a whole tree.
    """
    first_out, leaving, _, head, node = arcs
    distance, entered_by, touched, keys, heap = work
    for i in range(1, touched[0] + 1):  # `touched[0]` counts the labels that the last search left
        distance[touched[i]] = np.inf
    distance[source], entered_by[source] = 0.0, -1
    touched[0], touched[1], keys[0], heap[0] = 1, source, to_go[source], source
    size = 1
    while size:
        key, vertex = keys[0], heap[0]
        size = drop_first(keys, heap, size)
        if vertex == sink:
            return distance[vertex]
        if key > distance[vertex] + to_go[vertex]:
            continue
        for k in range(first_out[vertex], first_out[vertex + 1]):
            arc = leaving[k]
            reach, end = distance[vertex] + cost[arc], head[arc]
            key = reach + to_go[end]
            # The margin keeps rounding from opening a settled vertex again.
            if key >= limit or reach * (1 + 1e-12) >= distance[end] or size + 1 == len(heap):
                continue
            if arc < len(node) and blocked[node[arc]]:
                continue
            if distance[end] == np.inf:
                touched[0] += 1
                touched[touched[0]] = end
            distance[end], entered_by[end] = reach, arc
            size = push(keys, heap, size, key, end)
    return np.inf


@kernel
def _workspace(arcs: tuple) -> tuple:
    n_vertices, n_arcs = len(arcs[0]) - 1, len(arcs[1])
    labels = np.full(n_vertices, np.inf), np.zeros(n_vertices, np.int64)
    heap = np.zeros(2 * n_arcs + 2), np.zeros(2 * n_arcs + 2, np.int64)
    return labels[0], labels[1], np.zeros(n_vertices + 1, np.int64), heap[0], heap[1]


@kernel
def _trace(arcs: tuple, entered_by: np.ndarray, vertex: int, links: np.ndarray, at: int) -> int:
    """Write the links that lead to `vertex` from `links[at]` on. Returns where they end."""
    tail, n_links, end = arcs[2], len(arcs[4]), at
    while entered_by[vertex] >= 0:
        links[end] = entered_by[vertex]
        end += entered_by[vertex] < n_links
        vertex = tail[entered_by[vertex]]
    for k in range((end - at) // 2):
        links[at + k], links[end - 1 - k] = links[end - 1 - k], links[at + k]
    return end


@kernel
def _way_on(arcs: tuple, vertex: int, link: int) -> int:
    """The arc to close so that a route does not go on from `vertex` by `link`.

    Among listed turns that is the turn alone, since the route may come back to take the link.
    """
    first_out, leaving, tail, head, _ = arcs
    if tail[link] != vertex and first_out[tail[link] + 1] - first_out[tail[link]] == 1:
        for k in range(first_out[vertex], first_out[vertex + 1]):
            if head[leaving[k]] == tail[link]:
                return leaving[k]
    return link


@kernel
def _with_room(links: np.ndarray, needed: int) -> np.ndarray:
    if needed <= len(links):
        return links
    larger = np.empty(2 * needed, np.int32)
    for i in range(len(links)):
        larger[i] = links[i]
    return larger


@kernel
def shortest(
    arcs: tuple,
    reverse: tuple,
    cost: np.ndarray,
    origin: np.ndarray,
    source: np.ndarray,
    sink: np.ndarray,
    most: int,
) -> tuple:
    """The `most` shortest loop-free routes of pairs sorted by sink (Yen, 1971; Lawler, 1972).

    `rank` orders a pool of the best routes so far. Each in turn is final, and spawns the shortest
    route that leaves it at each of its nodes, if that would displace the worst in the pool.
    """
    head, node, n_vertices = arcs[3], arcs[4], len(arcs[0]) - 1
    work, back = _workspace(arcs), _workspace(arcs)
    to_go, zeros, blocked = back[0], np.zeros(n_vertices), np.zeros(n_vertices, np.bool_)
    pool, open_cost = np.empty((most, n_vertices + 1), np.int32), cost.copy()
    spent = np.zeros((most, n_vertices + 1))  # along each route, before each link
    total, length, fork = np.zeros(most), np.zeros(most, np.int64), np.zeros(most, np.int64)
    rank, agrees = np.zeros(most, np.int64), np.zeros(most, np.bool_)
    pairs, lengths = np.empty(len(sink) * most, np.int32), np.empty(len(sink) * most, np.int32)
    links, n_routes, n_entries = np.empty(0, np.int32), 0, np.int64(0)
    for pair in range(len(sink)):
        if pair == 0 or sink[pair] != sink[pair - 1]:
            _search(reverse, cost, sink[pair], np.int64(-1), np.inf, zeros, blocked, back)
        for r in range(most):
            rank[r], total[r] = r, np.inf
        # Step -1 seeks the first route, as a departure from a route of no links.
        for r in range(-1, most):
            route = rank[max(r, 0)]
            if r >= 0 and total[route] == np.inf:
                break
            for j in range(r + 1):
                agrees[j] = True
            blocked[origin[pair]], vertex = True, source[pair]
            for i in range(length[route] if r >= 0 else 1):
                if r < most - 1 and (r < 0 or i >= fork[route]):
                    for j in range(r + 1):
                        if agrees[j]:
                            open_cost[_way_on(arcs, vertex, pool[rank[j], i])] = np.inf
                    new, before = rank[most - 1], spent[route, i]
                    limit = total[new] - before
                    rest = _search(arcs, open_cost, vertex, sink[pair], limit, to_go, blocked, work)
                    for j in range(r + 1):
                        if agrees[j]:
                            arc = _way_on(arcs, vertex, pool[rank[j], i])
                            open_cost[arc] = cost[arc]
                    if rest < np.inf:
                        total[new], fork[new] = before + rest, i
                        length[new] = _trace(arcs, work[1], sink[pair], pool[new], i)
                        for k in range(i):
                            pool[new, k], spent[new, k + 1] = pool[route, k], spent[route, k + 1]
                        for k in range(i, length[new]):
                            spent[new, k + 1] = before + work[0][head[pool[new, k]]]
                        at = most - 1
                        while at > r + 1 and total[rank[at - 1]] > total[new]:
                            rank[at - 1], rank[at] = new, rank[at - 1]
                            at -= 1
                if r >= 0:
                    link = pool[route, i]
                    for j in range(r + 1):
                        agrees[j] = agrees[j] and pool[rank[j], i] == link
                    blocked[node[link]], vertex = True, np.int64(head[link])
            blocked[origin[pair]] = False
            if r >= 0:
                links = _with_room(links, n_entries + length[route])
                for i in range(length[route]):
                    links[n_entries + i], blocked[node[pool[route, i]]] = pool[route, i], False
                pairs[n_routes], lengths[n_routes] = pair, length[route]
                n_routes, n_entries = n_routes + 1, n_entries + length[route]
    return pairs[:n_routes], lengths[:n_routes], links[:n_entries]


@kernel
def penalised(arcs: tuple, cost: np.ndarray, source: int, sink: np.ndarray, most: int) -> tuple:
    """Up to `most` routes from one source to each sink, by link penalties (de la Barra, 1993).

    Each round takes a whole tree of shortest paths, and makes dearer the links that it used.
    """
    n_vertices, n_links = len(arcs[0]) - 1, len(arcs[4])
    work, zeros, blocked = _workspace(arcs), np.zeros(n_vertices), np.zeros(n_vertices, np.bool_)
    cost, penalised_in = cost.copy(), np.full(n_links, -1, np.int32)
    count, codes = np.zeros(len(sink), np.int64), np.zeros((len(sink), most), np.int64)
    pairs, lengths = np.empty(len(sink) * most, np.int32), np.empty(len(sink) * most, np.int32)
    links, n_routes, n_entries = np.empty(0, np.int32), 0, np.int64(0)
    for turn in range(1 + _ROUNDS * (most - 1)):
        if n_routes == len(pairs):
            break
        _search(arcs, cost, source, np.int64(-1), np.inf, zeros, blocked, work)
        for pair in range(len(sink)):
            if count[pair] == most or work[0][sink[pair]] == np.inf:
                continue
            links = _with_room(links, n_entries + n_vertices + 1)
            end, code = _trace(arcs, work[1], sink[pair], links, n_entries), np.int64(0)
            for link in links[n_entries:end]:
                code = (code + link + 1) * 0x5851F42D4C957F2D
                code ^= code >> 31
                if penalised_in[link] != turn:
                    cost[link], penalised_in[link] = cost[link] * _PENALTY, turn
            fresh = True
            for k in range(count[pair]):
                fresh = fresh and codes[pair, k] != code
            if fresh:
                codes[pair, count[pair]] = code
                count[pair] += 1
                pairs[n_routes], lengths[n_routes] = pair, end - n_entries
                n_routes, n_entries = n_routes + 1, end
    return pairs[:n_routes], lengths[:n_routes], links[:n_entries].copy()
