"""Text as people save it gives the clean file's points, or a message that names the cause."""

import cga_registration_kernels as kernels
import numpy as np
import pytest

from cga_registration.errors import FormatError
from cga_registration.io import load_cloud

POINTS = np.array([[665187.5221, -2.25, 3.0], [-4.5, 5.125, 6e-7], [7.75, 8.0, -9.5], [1, 2.5, 3]])


def rows(form="{x} {y} {z}", comma=False):
    spelt = [
        [str(v).replace(".", ",") if comma else str(v) for v in row] for row in POINTS.tolist()
    ]
    return "".join(form.format(x=x, y=y, z=z, n=n) + "\n" for n, (x, y, z) in enumerate(spelt))


CSV = "x,y,z\n" + rows("{x},{y},{z}")
SAVED = {
    "plain": rows(),
    "no last line end": rows().rstrip(),
    "BOM": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no BOM": CSV.encode("utf-16-be"),
    "UTF-32": CSV.encode("utf-32"),
    "legacy code page": ("Relevé à 20°\n" + CSV).encode("cp1252"),
    "CR": CSV.replace("\n", "\r"),
    "DOS end": CSV + "\x1a",
    "aligned with blanks": rows("  {x:>14}\t\t{y:>8}   {z} "),
    "tabs and an empty cell": "note\tx\ty\tz\n" + rows("\t{x}\t{y}\t{z}"),
    "pipes": rows("{x} | {y} | {z}"),
    "trailing separators": "x;y;z;;\n" + rows("{x};{y};{z};;"),
    "decimal commas, semicolons": "sep=;\n" + rows("{x};{y};{z}", comma=True),
    "decimal commas, spaces": rows(comma=True),
    "decimal commas, tabs": rows("{x}\t{y}\t{z}\t1,5", comma=True),
    "decimal commas, quoted": rows('"{x}","{y}","{z}"', comma=True),
    "typographic": rows("{x}\u00a0, {y},{z}").replace("-", "\u2212"),
    "header in another order": "ID,Z [m],Y [m],X [m]\n" + rows("{n},{z},{y},{x}"),
    "header with spaced units": "z (m) x (m) y (m)\n" + rows("{z} {x} {y}"),
    "header in a comment": "# columns: id x y z\n" + rows("{n} {x} {y} {z}"),
    "CloudCompare": "//X,Y,Z,R,G,B\n4\n" + rows("{x},{y},{z},1,2,3"),
    "ParaView": '"i","Points:0","Points:1","Points:2"\n' + rows("9,{x},{y},{z}"),
    "survey": "Point,Northing,Easting,Elevation,Code\n" + rows('{n},{y},{x},{z},"kerb, top"'),
    "pandas": ",0,1,2\n" + rows("{n},{x},{y},{z}"),
    "pandas with no index": "0,1,2\n" + rows("{x},{y},{z}"),
    "labels": rows("P{n} {x} {y} {z}"),
    "titles and units": "Scan 3 of 12, 2024-05-01\n\nx,y,z\nm,m,m\n" + rows("{x},{y},{z}"),
    "title with numbers": "Site 1 2 3\norigin 10 20 30 m\nx y z\n" + rows(),
    "title that names the axes": "The x y z values of the scan\n" + rows(),
    "a sentence that gives the order": "# Columns are y, x, z, in metres\n" + rows("{y} {x} {z}"),
    "a sentence about the axes": "# z is up, x is ahead and y is left\n" + rows(),
    "comments and blank rows": "% a\n" + rows("{x} {y} {z} # b\n\n// c\n \t"),
    "empty spreadsheet rows": CSV.replace("\n", "\n,,\n"),
    "rays with no return": CSV + "nan,nan,nan\nNA,NA,NA\n#N/A,#N/A,#N/A\n1,inf,2\n",
    "counted, in two parts": "1\n" + rows().replace("\n", "\n3\n", 1),
    "counted by a spreadsheet": "4;;\r\n" + rows("{x};{y};{z}"),
    "joined files": CSV.replace("7.75", "x,y,z\n7.75"),
}


def load(folder, text):
    path = folder / "CLOUD.CSV"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_cloud(path)


@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved_the_points_are_the_same(tmp_path, name):
    np.testing.assert_array_equal(load(tmp_path, SAVED[name]), POINTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5,2,25,3,0\n4,5,5,1,6,7\n", "decimals or columns"),
        ("1,5,2,25,3,0\n4,5,5,6,7\n4,5,5,1,6,7\n", "decimals or columns"),
        ("x,y,z\n1,5,2,25,3,0\n", "names 3 columns, but the rows have 6"),
        ("1,234 5,678 12\n2,345 6,789 13\n", "decimals or thousands"),
        ("1,234.5;2.5;3.5;7;8;9\n", "line 1.*thousands"),
        ("1 234,5;2,5;3,5;7;8;9\n", "thousands.*line 1"),
        ("1.5m 2.5m 3.5m 7 8 9\n", "line 1.*'1.5m' in column 1"),
        ("1.5;2.5;3.5\n1.5;2.5;3.5\n1,5;2,5;3,5\n", "line 3.*one decimal mark"),
        (rows("{n} {x} {y} {z}"), "x or point numbers"),
        (rows("1700000000.{n} {x} {y} {z}"), "x or times"),
        ("lat,lon,height\n" + rows("{x},{y},{z}"), "degrees"),
        ("x,y,intensity\n" + rows("{x},{y},{z}"), "not all among its columns"),
        ("a,b,c,d\n" + rows("{x},{y},{z},1"), "not all among its columns"),
        ("x,y,z,X\n" + rows("{x},{y},{z},1"), "twice"),
        ("y x z intensity ring\n" + rows("{y} {x} {z} 1"), "names 5 columns"),
        ("1.5 oops 3.5\n" + rows(), "line 1.*'oops' in column 2"),
        ("1.5 2.5\n" + rows(), "line 1.*2 values"),
        ("#DIV/0!,2,3\n" + rows("{x},{y},{z}"), "line 1.*'#DIV/0!' in column 1"),
        (CSV + "1,,3\n", "line 6.*nothing in column 2"),
        (CSV.replace("\n", "\r\n") + "1,2", "line 6.*truncated"),
        (CSV + "z,y,x\n1,2,3\n", "line 6.*'z' in column 1"),
        (CSV + "End of file\n", "line 6.*no row of numbers"),
        ("5000\n" + rows(), "truncated.*5,000 rows are declared, but only 4"),
        ("4\n" + rows() + "9\n" + rows(), "truncated.*9 rows"),
        ("5\n" + rows() + "3\n" + rows(), "truncated.*5 rows"),
        ("4\n" + rows() + "4\n", "truncated.*only 0"),
        ("x y z\n3\n" + rows(), "declares 3 rows, but 4 follow"),
        ("x_mm y_m z_m\n" + rows(), "x the millimetre and y the metre"),
        ("1 2\n3 4\n", "no rows of 3"),
        ("x,y,z\n", "no rows of 3"),
        ("nan nan nan\n", "no rows of 3"),
        (b"\x00\x01\x02\x03" * 9, "binary data"),
        (CSV.encode("utf-16")[:-1], "utf-16-le text is damaged"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_named(tmp_path, text, cause):
    with pytest.raises(FormatError, match=f"CLOUD.CSV: .*{cause}"):
        load(tmp_path, text)


def test_a_late_fault_is_found_and_the_point_limit_holds(tmp_path):
    with pytest.raises(FormatError, match="line 4001"):
        load(tmp_path, rows() * 1000 + "1 2 3 4\n" + rows())
    with pytest.raises(FormatError, match="max_cloud_points allows 3,999"):
        load_cloud(tmp_path / "CLOUD.CSV", max_points=3999)


def test_the_text_kernels_read_numbers_exactly_as_numpy_does():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(500, 4)) * 10.0 ** rng.integers(-30, 30, (500, 4))
    text = "\n".join(f"{a!r} {b:+.3e} {c:.5f} {d:G}" for a, b, c, d in values.tolist()).encode()
    expected = np.loadtxt(text.splitlines())
    columns, end = kernels.read_columns(text, 0, 500, " ", ".", [3, 0, 2], 4, 4, False)
    np.testing.assert_array_equal(columns.reshape(-1, 3), expected[:, [3, 0, 2]])
    ragged, lengths, _, _ = kernels.read_ragged(text, 0, 500, "")
    np.testing.assert_array_equal(ragged, expected.ravel())
    assert end == len(text) and (lengths == 4).all()
