"""A flat of three rooms, as drawn in IFC and in glTF, and as built."""

from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration.evaluation import simulation
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.poses import displaced

ODD = '=1+1,"<script>alert(1)</script>'
WALLS = {
    "south": ((0, 12), (-0.2, 0)),
    "north": ((0, 12), (7, 7.2)),
    "west": ((-0.2, 0), (0, 7)),
    "east": ((12, 12.2), (0, 7)),
    ODD: ((4, 4.15), (0, 5)),
    "gone": ((8, 8.15), (2.5, 7)),
    "stub": ((9.5, 12), (3, 3.15)),
    "pier": ((0, 1.8), (4, 7)),
    "shaft": ((5, 7), (6.2, 7)),
    "shed": ((14, 14.2), (0, 7)),
}
SHIFT = 0.06
ORIGIN = np.array([100.0, 200.0, 10.0])
"""Of the building in the model's frame."""
STATIONS = [(3.4, 2, 0.3), (6, 5.5, 2.0), (9.5, 1.5, 4.0)]


def boxes(extents):
    site = Site()
    for extent in extents:
        site.box(*extent)
    return Mesh.from_solids(site.solids())


def drawn():
    """Name, IFC class and extents of each element. There is no floor."""
    for name, (x, y) in WALLS.items():
        yield name, "IfcWall", (x, y, (0, 3.5))
    yield "ceiling", "IfcCovering", ((0, 12), (0, 7), (2.6, 2.65))
    yield "door", "IfcDoor", ((4.05, 4.1), (5, 6), (0, 2.1))


@pytest.fixture(scope="session")
def ifc(tmp_path_factory):
    """In millimetres, with a space, and an opening in the shed."""
    pytest.importorskip("ifcopenshell")
    from ifcopenshell.api import run

    file = run("project.create_file")

    def entity(kind, name, **more):
        return run("root.create_entity", file, ifc_class=kind, name=name, **more)

    def solid(kind, name, extent):
        product = entity(kind, name, predefined_type="CEILING" if kind == "IfcCovering" else None)
        T, (length, thickness, height) = np.eye(4), np.ptp(extent, axis=1).tolist()
        T[:3, 3] = ORIGIN + np.min(extent, axis=1)
        size = {"length": float(length), "thickness": float(thickness), "height": float(height)}
        shape = run("geometry.add_wall_representation", file, context=body, **size)
        run("geometry.assign_representation", file, product=product, representation=shape)
        run("geometry.edit_object_placement", file, product=product, matrix=T)
        return product

    project, storey = entity("IfcProject", "flat"), entity("IfcBuildingStorey", "<b>Ground</b>")
    run("unit.assign_unit", file)
    run("aggregate.assign_object", file, products=[storey], relating_object=project)
    model = run("context.add_context", file, context_type="Model")
    view = {"context_identifier": "Body", "target_view": "MODEL_VIEW", "parent": model}
    body = run("context.add_context", file, context_type="Model", **view)
    products = {name: solid(kind, name, extent) for name, kind, extent in drawn()}
    run("spatial.assign_container", file, products=[*products.values()], relating_structure=storey)
    solid("IfcSpace", "room", ((0.5, 3), (0.5, 3), (0, 2)))
    hole = solid("IfcOpeningElement", "hole", ((13.9, 14.3), (2, 4), (1, 2)))
    file.createIfcRelVoidsElement("0" * 22, None, None, None, products["shed"], hole)
    file.write(str(path := tmp_path_factory.mktemp("ifc") / "flat.ifc"))
    return path


@pytest.fixture(scope="session")
def glb(tmp_path_factory):
    """With a floor, and with glass in place of the door."""
    trimesh = pytest.importorskip("trimesh")
    scene, y_up = trimesh.Scene(), np.eye(4)[[0, 2, 1, 3]] * [[1], [1], [-1], [1]]
    for name, _, extent in (*drawn(), ("floor", "", ((0, 12), (0, 7), (-0.2, 0)))):
        mesh = trimesh.creation.box(bounds=np.transpose(extent))
        if name == "door":
            glass = trimesh.visual.material.PBRMaterial(
                baseColorFactor=(0, 0, 0, 50), alphaMode="BLEND"
            )
            mesh.visual = trimesh.visual.TextureVisuals(material=glass)
        place = y_up @ displaced(np.eye(4), np.r_[ORIGIN, 0, 0, 0])
        scene.add_geometry(mesh, name, name, transform=place)
    scene.export(path := tmp_path_factory.mktemp("gltf") / "flat.glb")
    return path


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """The wall beside the first station is off, one wall is missing, and the door is open."""
    extents = {name: extent for name, _, extent in drawn() if name not in ("gone", "door")}
    extents[ODD] = (np.add(extents[ODD][0], SHIFT), *extents[ODD][1:])
    more = ((0, 12), (0, 7), (-0.2, 0)), ((5, 7), (0.6, 2), (0, 1.8))
    scene = simulation.Scene(boxes([*extents.values(), *more]), None, np.zeros((2, 3)), 0.1)
    poses = np.array([displaced(np.eye(4), np.array([x, y, 1.3, 0, 0, a])) for x, y, a in STATIONS])
    folder, scanner = (
        tmp_path_factory.mktemp("scans"),
        simulation.Lidar(48, 400, -40.0, 40.0, noise=0.005),
    )
    scans = [scene.scan(pose, scanner, k) for k, pose in enumerate(poses)]
    for k, scan in enumerate(scans):
        np.save(folder / f"station_{k}.npy", scan)
    poses[:, :3, 3] += ORIGIN
    return SimpleNamespace(
        folder=folder, poses=poses, scans=scans, odd=ODD, shift=SHIFT, origin=ORIGIN, boxes=boxes
    )
