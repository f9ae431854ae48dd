"""A file's bytes, unpacked, and the format that they show."""

import codecs
import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path, PurePath
from typing import IO, Any

from .._cells import listing
from .._network import MAX_BYTES, check_limit

FilePath = str | os.PathLike[str]
ARRAY_SUFFIXES = (".npy", ".npz", ".mtx", ".mat")
GRAPH_SUFFIXES = (".graphml", ".gml", ".net", ".edgelist")
ARROW_SUFFIXES = (".parquet", ".feather")
_KEYED = (".xlsx", ".npz", ".mat")

# By name, as some builds of Python lack the last two.
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d(1AY|\x17rE)": "bz2", rb"\xfd7zXZ": "lzma"}
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
# How each format starts. What matches nothing here or below is a table of text.
_READ = {
    ".zip": r"PK(\x03\x04|\x05\x06)",
    ".npy": r"\x93NUMPY",
    ".mat": r"MATLAB \d\.\d MAT-file",
    ".parquet": r"PAR1[\x00-\x08\x15-\x1f]",
    ".feather": r"ARROW1\x00",
    ".mtx": r"\s*%%MatrixMarket",
    ".graphml": r"(?s)\s*<.*?\bgraphml\b",
    ".gml": r"(\s*(#|Creator |Version ).*\n)*\s*graph\s*\[",
    ".net": r"(?i)(\s*%.*\n)*\s*\*(vertices +\d|network\b)",
    ".edgelist": r"(#.*\n)*[^{\n,;\t]+[ ,;\t][^{\n,;\t]+[ ,;\t]\{('.*)?\}\s*(\n|$)",
}
_TO_CSV = "save the table with to_csv"
_TO_GRAPHML = "save the graph with networkx.write_graphml"
_NOT_READ = {
    r"\x89HDF": "HDF5; open it with h5py, and save the matrix with numpy.save",
    r"\xd0\xcf\x11\xe0": "an Excel .xls workbook; save it as .xlsx or CSV",
    r"\x80[\x02-\x05]": "a pickle, which can run code; if you trust it, load it yourself, and "
    "save it with to_csv, numpy.save or networkx.write_graphml",
    r"RD[ABX]\d\n|[ABX]\n\x00\x00": "R data (.rds or .RData); in R, save the table with write.csv",
    r"SQLite format": f"an SQLite database; query it with pandas.read_sql, and {_TO_CSV}",
    r"FEA1|\xff{4}": "Feather 1 or an Arrow stream; save it again with to_feather",
    r"ORC[\x00-\x1f]": f"ORC; open it with pandas.read_orc, and {_TO_CSV}",
    r"<stata_dta>": f"a Stata file; open it with pandas.read_stata, and {_TO_CSV}",
    r"(?s).{257}ustar": "a tar archive; unpack it first",
    r"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it first, with unzstd",
    r"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it first",
    r"(?s).{344}n[+i]1\x00|.{4}n\+2\x00": "NIfTI or CIFTI; convert it with nibabel and numpy.save",
    r"\xe2\x9b\xbe gt": "a graph-tool file; in graph-tool, save it as GraphML",
    r"%PDF-": "a PDF; copy the table into a spreadsheet, and save that as CSV",
    r"(?s)\s*(<.*)?<gexf": f"GEXF; open it with networkx.read_gexf, and {_TO_GRAPHML}",
    r"(?i)\s*<(\?xml|!doctype|html|table|neuroml)": "XML or HTML, and not GraphML; open it with "
    f"pandas.read_xml or read_html, and {_TO_CSV}",
    r'\s*(\{\s*"|\[\s*[\[{"])': f"JSON; open it with pandas.read_json and {_TO_CSV}, or with "
    f"networkx.node_link_graph and {_TO_GRAPHML}",
    r"(\s*(//|/\*).*\n)*\s*(strict )?(di)?graph\b.*\s*\{": "Graphviz DOT; convert it with gv2gml",
    r"#.*\n# GMT ": "a NetworkX adjacency list; open it with networkx.read_adjlist or "
    f"read_multiline_adjlist, and {_TO_GRAPHML}",
    r"(?i)\s*dl[\s,]+n\s*=|nodedef>|\*node data|\(tlp ": "a UCINET DL, GDF, VNA or Tulip graph; "
    "open it in Gephi, and export GraphML",
    r"# Created by Octave": "Octave's text format; in Octave, save the matrix with -v7",
}
_ZIPS_NOT_READ = {
    "content.xml": "an OpenDocument (.ods) file; save it as .xlsx or CSV",
    "workbook.bin": "an Excel .xlsb workbook; save it as .xlsx or CSV",
    "data.pkl": "a torch.save file, which can run code; if you trust it, load it yourself, and "
    'save the weights with numpy.save, for rows="receivers"',
}


@dataclass
class Source:
    file: Any
    key: str | None  # the part to read, unless it was spent on a zip's member
    member: str | None = None
    format: str = ".csv"  # its usual suffix; this one stands for every table of text

    @property
    def start(self) -> bytes:
        return self.file.peek(2048)[:2048]

    @property
    def marked_encoding(self) -> str | None:
        return next((name for name, marks in _MARKS.items() if self.start.startswith(marks)), None)

    def encoding(self, given: str | None) -> str:
        if name := self.marked_encoding or given:
            try:
                "".encode(name)
            except LookupError:
                raise ValueError(f'{name!r} is not an encoding; try encoding="cp1252"') from None
            return name
        if b"\0" not in (start := self.start)[:512]:
            return "utf-8"
        for zeros, letters, name in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
            if start[zeros::2].count(0) > len(start) / 4 and 0 not in start[letters:512:2]:
                return name
        raise ValueError("this is neither text nor a format that is known; save it as CSV or .npy")


def format_of(path: PurePath) -> str:
    return PurePath(path.name.lower().removesuffix(".gz")).suffix


def read_whole(file: IO[bytes], limit: int) -> bytes:
    content = io.BytesIO()
    while content.write(file.read(2**24)):
        check_limit(content.tell(), limit, "bytes or more of text")
    return content.getvalue()


@contextmanager
def open_source(path: FilePath, key: str | None = None) -> Iterator[Source]:
    """The content decides the format. Complaints start with the path, as several are read."""
    with ExitStack() as stack:
        source = Source(stack.enter_context(open(Path(path).expanduser(), "rb")), key)
        try:
            _recognise(source, Path(path), stack)
            if source.format == ".zip":
                _open_member(source, stack)
            is_stack = source.format == ".npy" and (source.key or "").startswith("[")
            if source.key is not None and not (is_stack or source.format in _KEYED):
                raise ValueError("this file has no sheets, members or arrays; leave out key=...")
            yield source
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        except Exception as error:
            # Other libraries' parsers raise anything. The system's own errors have a number.
            is_plain = source.format == ".csv" and isinstance(source.file.raw, io.FileIO)
            is_ours = isinstance(error, MemoryError | ImportError | Warning)
            if is_plain or is_ours or getattr(error, "errno", None):
                raise
            raise ValueError(f"{path}: the file is damaged or cut short ({error})") from error


def _recognise(source: Source, name: PurePath, stack: ExitStack) -> None:
    for signature, packer in _PACKERS.items():
        if re.match(signature, source.start):
            unpacked = import_module(packer).open(source.file)
            source.file = stack.enter_context(io.BufferedReader(unpacked))
    text = source.start.decode(source.marked_encoding or "latin-1", "ignore")
    text = text if "\0" in text else re.sub(r"\r\n?", "\n", text)
    found = next((suffix for suffix, magic in _READ.items() if re.match(magic, text)), None)
    for magic, what in _NOT_READ.items():
        if not found and re.match(magic, text):
            raise ValueError(f"this is {what}")
    named, by_name = format_of(name), (*ARRAY_SUFFIXES, *ARROW_SUFFIXES, ".graphml", ".gml")
    is_named = (found is None and named in by_name) or (found, named) == (".zip", ".npz")
    source.format = named if is_named else found or ".csv"
    if source.format == ".zip":
        inside = {PurePath(member).name for member in zipfile.ZipFile(source.file).namelist()}
        for member in inside & _ZIPS_NOT_READ.keys():
            raise ValueError(f"this is {_ZIPS_NOT_READ[member]}")
        source.format = ".xlsx" if "[Content_Types].xml" in inside else ".zip"


def _open_member(source: Source, stack: ExitStack) -> None:
    archive = stack.enter_context(zipfile.ZipFile(source.file))
    # macOS adds hidden files of its own.
    names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)(\.[^/]|__MACOSX)", n)]
    if source.key is None:
        chosen = [n for n in names if not re.search(r"(?i)(^|/)(readme|licen[cs]e)[^/]*$", n)]
    else:
        chosen = [n for n in names if n == source.key]
        chosen = chosen or [n for n in names if PurePath(n).name == source.key]
    if not chosen and len(names) == 1 and format_of(PurePath(names[0])) != ".csv":
        chosen = names
    else:
        source.key = None
    if len(chosen) != 1:
        choice = f"choose one of the members {listing(names, 100)} with key=..."
        raise ValueError(choice if names else "the zip is empty")
    source.member = name = chosen[0]
    check_limit(archive.getinfo(name).file_size, MAX_BYTES, f"bytes in {name!r}")
    try:
        file: Any = archive.open(name)
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise ValueError(f"{name!r} cannot be opened; unpack the zip first") from error
    source.file = stack.enter_context(io.BufferedReader(file))
    _recognise(source, PurePath(name), stack)
    if source.format == ".zip":
        raise ValueError(f"{name!r} is a zip in a zip; unpack the outer one first")
