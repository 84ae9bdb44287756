"""A small valid file for each mesh parser of our own. Each holds two cells that share a side."""

import struct

POINTS = [(x, y, 0) for y in (0, 1) for x in (0, 1, 2)]
QUADS = [(1, 2, 5, 4), (2, 3, 6, 5)]
# Two nodes, and the cell on either side.
SIDES = [(2, 5, 1, 2), (1, 2, 1, 0), (4, 1, 1, 0), (5, 4, 1, 0), (2, 3, 2, 0), (3, 6, 2, 0)]
SIDES += [(6, 5, 2, 0)]
_POLYMESH = "points", "faces", "owner", "neighbour", "boundary"
MFEM = "MFEM mesh v1.0\n# note\ndimension\n2\nelements\n2\n3 3 0 1 4 3\n5 3 1 2 5 4\n"
MFEM += "boundary\n1\n1 1 0 1\nvertices\n"
NODES = "6\nnodes\nFiniteElementSpace\nFiniteElementCollection: {}\nVDim: 2\nOrdering: {}\n\n"


def lines(pattern, rows):
    return "".join(pattern.format(*row, i=i + 1) + "\n" for i, row in enumerate(rows))


def packed(layout, *rows):
    return b"".join(struct.pack(f"<{layout}", *row) for row in rows)


def numbered(rows):
    return [(i + 1, *row) for i, row in enumerate(rows)]


def gmsh(version, nodes, elements, more=b""):
    is_binary = isinstance(nodes, bytes)
    start = f"$MeshFormat\n{version} {is_binary:d} 8\n".encode() + b"\1\0\0\0\n" * is_binary
    parts = (nodes + b"\n", elements + b"\n") if is_binary else (nodes.encode(), elements.encode())
    return (
        start + b"$EndMeshFormat\n$Nodes\n%b$EndNodes\n$Elements\n%b$EndElements\n" % parts + more
    )


def seeds() -> dict[str, bytes]:
    points, quads = lines("{i} {} {} {}", POINTS), lines("{i} {} {} {} {}", QUADS)
    tags = [(i,) for i in range(1, 7)]
    texts = {
        "deck.inp": "*Part, name=P\n*Node\n"
        + lines("{i}, {}., {}., {}.", POINTS)
        + "** two shells\n*Element, type=S4R\n"
        + lines("{i}, {}, {}, {}, {}", QUADS)
        + "*End Part\n*Assembly\n*Instance, name=I, part=P\n1., 0., 0.\n"
        + "0., 0., 0., 0., 0., 1., 90.\n*End Instance\n*End Assembly\n",
        "bulk.bdf": "BEGIN BULK\n"
        + lines("GRID    {i:<16}{:<8.1f}{:<8.1f}{:<8.1f}", POINTS)
        + lines("CQUAD4,{i},1,{},{},{},{}", QUADS)
        + "ENDDATA\n",
        "zone.su2": "NDIME= 2\nNELEM= 2\n9 0 1 4 3 0\n9 1 2 5 4 1\nNPOIN= 6\n"
        + lines("{} {}", POINTS)
        + "NMARK= 1\nMARKER_TAG= wall\nMARKER_ELEMS= 1\n3 0 1\n",
        "medit.mesh": "MeshVersionFormatted 2\nDimension 3\nVertices\n6\n"
        + lines("{} {} {} 0", POINTS)
        + "Quadrilaterals\n2\n"
        + lines("{} {} {} {} 0", QUADS)
        + "End\n",
        "fort.14": "bay\n2 6 ! elements, nodes\n"
        + lines("{i} {}.0 {}.0 5.0D0", POINTS)
        + lines("{i} 4 {} {} {} {}", QUADS)
        + "0 = Number of open boundaries\n",
        "mfem.mesh": MFEM + "6\n2\n" + lines("{} {}", POINTS),
        "curved.mesh": MFEM + NODES.format("H1_2D_P1", 0) + "0 1 2 0 1 2\n0 0 0 1 1 1\n",
        "broken.mesh": MFEM
        + NODES.format("L2_T1_2D_P1", 1)
        + lines("{} {}", [POINTS[i - 1] for quad in QUADS for i in quad]),
        "mixed.xmf": '<Xdmf><Domain>\n<DataItem Name="c" Dimensions="11">\n5 0 1 4 3\n3 4 1 2 5 4\n'
        '</DataItem>\n<Grid><Topology Type="Mixed">\n<DataItem Reference="XML">'
        '/Xdmf/Domain/DataItem[@Name="c"]</DataItem></Topology>\n<Geometry Type="XY">'
        '<DataItem Dimensions="6 2">\n'
        + lines("{} {}", POINTS)
        + '</DataItem></Geometry>\n<Attribute Name="cost" Center="Cell">'
        '<DataItem ItemType="HyperSlab"><DataItem>1 2 2</DataItem>\n<DataItem>0 3 0 5</DataItem>'
        "</DataItem></Attribute>\n</Grid></Domain></Xdmf>\n",
        "metis.mesh": "2\n" + lines("{} {} {} {}", QUADS),
        "fluent.msh": "(2 2)\n(10 (0 1 6 0 2))\n(12 (0 1 2 0))\n(13 (0 1 7 0))\n(10 (1 1 6 1 2)(\n"
        + lines("{} {}", POINTS)
        + "))\n(13 (3 1 7 2 0)(\n"
        + lines("2 {} {} {} {}", SIDES)
        + "))\n(18 (1 1 4 5)(\n3 6\n))\n",
    }
    return {name: text.encode() for name, text in texts.items()} | {
        "fluent-binary.msh": b"(2 2)\n(12 (0 1 2 0))\n(3010 (1 1 6 1 2)\n("
        + packed("2d", *(point[:2] for point in POINTS))
        + b")\nEnd of Binary Section 3010)\n(2013 (3 1 7 2 2)\n("
        + packed("4i", *SIDES)
        + b")\nEnd of Binary Section 2013)\n",
        "gmsh22.msh": gmsh(2.2, "6\n" + points, "2\n" + lines("{i} 3 2 1 1 {} {} {} {}", QUADS)),
        "named.msh": gmsh(
            2.2,
            "6\n" + points,
            "4\n" + lines("{i} 3 2 1 1 {} {} {} {}", QUADS) + "3 1 1 2 1 4\n4 1 1 3 3 6\n",
            b'$PhysicalNames\n2\n1 2 "periodic_x_l"\n1 3 "periodic_x_r"\n$EndPhysicalNames\n'
            b'$ElementData\n1\n"cost"\n1\n0.0\n3\n0\n1\n2\n2 5\n1 3\n$EndElementData\n',
        ),
        "gmsh40.msh": gmsh(4, "1 6\n1 2 0 6\n" + points, "1 2\n1 2 3 2\n" + quads),
        "gmsh41.msh": gmsh(
            4.1,
            "1 6 1 6\n2 1 0 6\n" + lines("{}", tags) + lines("{} {} {}", POINTS),
            "1 2 1 2\n2 1 3 2\n" + quads,
            b"$Periodic\n1\n1 2 4\n0\n2\n3 1\n6 4\n$EndPeriodic\n",
        ),
        "gmsh22-binary.msh": gmsh(
            2.2,
            b"6\n" + packed("i3d", *numbered(POINTS)),
            b"2\n" + packed("3i", (3, 2, 0)) + packed("5i", *numbered(QUADS)),
        ),
        "gmsh41-binary.msh": gmsh(
            4.1,
            packed("4q3iq", (1, 6, 1, 6, 2, 1, 0, 6)) + packed("q", *tags) + packed("3d", *POINTS),
            packed("4q3iq", (1, 2, 1, 2, 2, 1, 3, 2)) + packed("5q", *numbered(QUADS)),
        ),
    }


def case(whole=False) -> dict[str, bytes]:
    """A polyMesh folder of three cubes in a row, whose ends are a cyclic pair, or a whole case."""
    points = [(x, y, z) for x in range(4) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]
    faces = [range(4 * x, 4 * x + 4) for x in (1, 2, 0, 3)]
    rims = [(4 * x + i, 4 * x + (i + 1) % 4) for x in range(3) for i in range(4)]
    faces += [(a, b, b + 4, a + 4) for a, b in rims]
    bodies = {
        "points": "16\n(\n" + lines("({} {} {})", points) + ")",
        "faces": "16\n(\n" + lines("4({} {} {} {})", faces) + ")",
        "owner": "16(0 1 0 2 0 0 0 0 1 1 1 1 2 2 2 2)",
        "neighbour": "2(1 2)",
        "faceZones": "1(cut { type faceZone; faceLabels List<label> 1(0); flipMap 1(0); })",
        "sets/lid": "1(2)",
        "../../0/cost": "internalField nonuniform List<scalar> 3(1 2.5 3);\nboundaryField { }",
        "../../system/decomposeParDict": 'method scotch;\nends (left "r.*");\nconstraints {\n'
        "a { type preservePatches; patches $ends; }\nb { type preserveFaceZones; zones (cut); }\n"
        "c { type preserveBaffles; enabled true; }\n}\nsingleProcessorFaceSets ((lid -1));",
        "boundary": "3\n(\nleft { type cyclic; nFaces 1; startFace 2; neighbourPatch right; }\n"
        "right { type cyclic; nFaces 1; startFace 3; neighbourPatch left; }\n"
        "walls { type wall; inGroups 1(wall); nFaces 12; startFace 4; }\n)",
    }
    bodies = bodies if whole else {name: bodies[name] for name in _POLYMESH}
    start = "/* a (small) case */\nFoamFile\n{\n    format ascii;\n"
    start += "    class volScalarField;\n}\n// * * //\n"
    return {name: f"{start}{body}\n// * * //\n".encode() for name, body in bodies.items()}
