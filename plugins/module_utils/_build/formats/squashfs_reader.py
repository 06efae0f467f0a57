"""Reading squashfs 4.0 without a mount or root. The layout is that of the kernel's fs/squashfs/squashfs_fs.h."""

from __future__ import annotations

import functools
import itertools
import lzma
import stat
import struct
import subprocess
import zlib
from collections.abc import Iterator
from typing import Any

from ..._tcr.host.errors import TcrError
from .. import documents, limits
from ..dependencies import library, program
from ..files.content import Content
from ..files.tree import Folder, Inode, Xattrs, portable_xattrs

MAGIC = b"hsqs"
_SUPERBLOCK = struct.Struct("<4s4I6H8Q")
_COMPRESSORS = {1: "gzip", 2: "lzma", 3: "lzo", 4: "xz", 5: "lz4", 6: "zstd"}
_READ_HERE = ("gzip", "xz", "zstd")
_FILE_TYPES = (stat.S_IFDIR, stat.S_IFREG, stat.S_IFLNK, stat.S_IFBLK, stat.S_IFCHR, stat.S_IFIFO, stat.S_IFSOCK)
_XATTR_PREFIXES = (b"user.", b"trusted.", b"security.")
_METADATA_BLOCK = 8192
_STORED_PLAIN = 1 << 24
_ABSENT = 0xFFFFFFFF

# Where a folder's listing starts, and its length.
_Listing = tuple[int, int]


def _damaged(detail: str) -> TcrError:
    return TcrError(f"the squashfs is damaged ({detail})", "Copy or build it again.")


class Squashfs:
    def __init__(self, content: Content, path: str) -> None:
        self._content, self._path = content, path
        head = content.read_at(0, _SUPERBLOCK.size)
        if not head.startswith(MAGIC):
            raise TcrError("it is not a squashfs file", "Build one with tcr_image_build.")
        fields = _SUPERBLOCK.unpack(head.ljust(_SUPERBLOCK.size, b"\0"))
        self.block_size, compressor, block_log, major = fields[3], fields[5], fields[6], fields[9]
        self._root, used, self._ids, self._xattr_ids, self._inodes, self._folders, self._fragments = fields[11:18]
        if content.size < (needed := max(used, _SUPERBLOCK.size)):
            raise TcrError(f"the squashfs is truncated: {content.size} of {needed} bytes", "Copy or build it again.")
        if major != 4 or compressor not in _COMPRESSORS or not 12 <= block_log <= 20:
            raise _damaged("its superblock is not that of version 4")
        if self.block_size != 1 << block_log:
            raise _damaged("its block size is inconsistent")
        self.compression = _COMPRESSORS[compressor]
        self.metadata_block = functools.lru_cache(256)(self._metadata_block)
        self.data_block = functools.lru_cache(16)(self._data_block)

    def read_document(self, path: str) -> bytes | None:
        """A small regular file, or None when there is none."""
        if self.compression not in _READ_HERE:
            return self._read_with_unsquashfs(path)
        found = self._find(path)
        if found is None or not stat.S_ISREG(found[0].mode):
            return None
        documents.check_size(found[0].content.size, path)
        return found[0].content.read_at(0, found[0].content.size)

    def read_tree(self, path: str) -> Folder:
        if self.compression not in _READ_HERE:
            raise TcrError(
                f"an image compressed with {self.compression} cannot be converted", "Build from its original source."
            )
        root, listing = self._find(path) or (None, (0, 0))
        if not isinstance(root, Folder):
            raise _damaged(f"it has no folder {path}")
        seen: dict[int, Inode] = {}
        pending = [(root, listing)]
        entries = itertools.count(1)
        while pending:
            folder, listing = pending.pop()
            for name, reference in self._list(listing):
                if next(entries) > limits.ENTRIES:
                    raise limits.exceeded("the number of entries", limits.ENTRIES)
                if isinstance(seen.get(reference), Folder):
                    raise _damaged("a folder has two names")
                if reference not in seen:
                    inode, inner = self._inode(reference)
                    seen[reference] = inode
                    if isinstance(inode, Folder):
                        pending.append((inode, inner))
                if not stat.S_ISSOCK(seen[reference].mode):
                    folder.children[name] = seen[reference]
        return root

    def _read_with_unsquashfs(self, path: str) -> bytes | None:
        command = [program("unsquashfs", f"read {self.compression} images").path, "-cat", "/dev/stdin", path]
        with open(self._path, "rb") as image:
            process: Any = subprocess.Popen(command, stdin=image, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        with process:
            data = process.stdout.read(limits.JSON_BYTES + 1)
        documents.check_size(len(data), path)
        return None if process.returncode else data

    def _find(self, path: str) -> tuple[Inode, _Listing] | None:
        found = self._inode(self._root)
        for wanted in path.encode().split(b"/"):
            reference = next((reference for name, reference in self._list(found[1]) if name == wanted), None)
            if reference is None:
                return None
            found = self._inode(reference)
        return found

    def _list(self, listing: _Listing) -> Iterator[tuple[bytes, int]]:
        table = _Table(self, self._folders, listing[0])
        while table.consumed < listing[1]:
            count, block, _number = table.unpack("<3I")
            for _entry in range(count + 1):
                offset, _delta, _kind, length = table.unpack("<HhHH")
                name = table.read(length + 1)
                if b"/" in name or b"\0" in name or name in (b".", b"..") or len(name) > limits.NAME_BYTES:
                    raise _damaged("a file name is impossible")
                yield name, block << 16 | offset

    def _inode(self, reference: int) -> tuple[Inode, _Listing]:
        table = _Table(self, self._inodes, reference)
        kind, permissions, uid, gid, mtime, _number = table.unpack("<4H2I")
        if not 1 <= kind <= 2 * len(_FILE_TYPES):
            raise _damaged(f"inode type {kind}")
        extended, position = divmod(kind - 1, len(_FILE_TYPES))
        file_type = _FILE_TYPES[position]
        owner = self._row(self._ids, uid, "<I")[0], self._row(self._ids, gid, "<I")[0]
        inode = (Folder if file_type == stat.S_IFDIR else Inode)(file_type | permissions & 0o7777, *owner, mtime)
        listing, xattrs = (0, 0), _ABSENT
        if file_type == stat.S_IFDIR:
            if extended:
                _links, size, block, _parent, _indexes, offset, xattrs = table.unpack("<4I2HI")
            else:
                block, _links, size, offset, _parent = table.unpack("<2I2HI")
            listing = block << 16 | offset, size - 3  # The size counts "." and "..", which are not stored.
        elif file_type == stat.S_IFREG:
            if extended:
                start, size, _sparse, _links, fragment, offset, xattrs = table.unpack("<3Q4I")
            else:
                start, fragment, offset, size = table.unpack("<4I")
            inode.content = self._file(table, start, size, fragment, offset)
        else:
            self._read_special(table, inode)
            if extended:
                (xattrs,) = table.unpack("<I")
        inode.xattrs = self._xattrs(xattrs)
        return inode, listing

    def _read_special(self, table: _Table, inode: Inode) -> None:
        table.unpack("<I")  # The link count.
        if stat.S_ISLNK(inode.mode):
            inode.target = table.read(table.unpack("<I")[0])
        elif stat.S_ISBLK(inode.mode) or stat.S_ISCHR(inode.mode):
            (number,) = table.unpack("<I")
            inode.device = number >> 8 & 0xFFF, number & 0xFF | number >> 12 & 0xFFF00

    def _file(self, table: _Table, start: int, size: int, fragment: int, offset: int) -> _File:
        count = size // self.block_size if fragment != _ABSENT else -(-size // self.block_size)
        if size > limits.UNPACKED_BYTES:
            raise limits.exceeded("the size of a file", limits.UNPACKED_BYTES, "bytes")
        blocks = []
        for word in table.unpack(f"<{count}I"):
            blocks.append((start, word, 0))
            start += word % _STORED_PLAIN
        if fragment != _ABSENT:
            start, word, _unused = self._row(self._fragments, fragment, "<QII")
            blocks.append((start, word, offset))
        return _File(self, blocks, size)

    def _xattrs(self, index: int) -> Xattrs:
        if index == _ABSENT:
            return ()
        (start,) = struct.unpack("<Q", self._bytes(self._xattr_ids, 8))
        reference, count, _size = self._row(self._xattr_ids + 16, index, "<QII")
        table = _Table(self, start, reference)
        pairs = []
        for _pair in range(count):
            kind, length = table.unpack("<HH")
            if kind & 0xFF >= len(_XATTR_PREFIXES):
                raise _damaged(f"xattr type {kind}")
            name = _XATTR_PREFIXES[kind & 0xFF] + table.read(length)
            value = table.read(table.unpack("<I")[0])
            if kind & 0x100:  # The value is shared, and this is where.
                shared = _Table(self, start, int.from_bytes(value, "little"))
                value = shared.read(shared.unpack("<I")[0])
            pairs.append((name, value))
        return portable_xattrs(pairs)

    def _row(self, index_start: int, row: int, layout: str) -> tuple[int, ...]:
        """From a table of equal rows, which is reached through a list of its blocks."""
        block, offset = divmod(row * struct.calcsize(layout), _METADATA_BLOCK)
        (start,) = struct.unpack("<Q", self._bytes(index_start + 8 * block, 8))
        return _Table(self, start, offset).unpack(layout)

    def _metadata_block(self, start: int) -> tuple[bytes, int]:
        (word,) = struct.unpack("<H", self._bytes(start, 2))
        data = self._bytes(start + 2, word & 0x7FFF)
        return data if word & 0x8000 else self._decompress(data, _METADATA_BLOCK), start + 2 + len(data)

    def _data_block(self, start: int, word: int) -> bytes:
        if not word:
            return bytes(self.block_size)
        data = self._bytes(start, word % _STORED_PLAIN)
        return data if word & _STORED_PLAIN else self._decompress(data, self.block_size)

    def _bytes(self, start: int, size: int) -> bytes:
        if start + size > self._content.size:
            raise _damaged("it points past its own end")
        return self._content.read_at(start, size)

    def _decompress(self, data: bytes, limit: int) -> bytes:
        if self.compression == "zstd":
            pyzstd = library("pyzstd", "read zstd images")
            decompressor, damage = pyzstd.ZstdDecompressor(), pyzstd.ZstdError
        elif self.compression == "xz":
            decompressor, damage = lzma.LZMADecompressor(), lzma.LZMAError
        else:
            decompressor, damage = zlib.decompressobj(), zlib.error
        try:
            return decompressor.decompress(data, limit)
        except damage as error:
            raise _damaged(str(error)) from None


class _Table:
    """Reads on through a chain of metadata blocks."""

    def __init__(self, image: Squashfs, start: int, reference: int) -> None:
        self._image = image
        self._block = start + (reference >> 16)
        self._offset = reference & 0xFFFF
        self.consumed = 0

    def read(self, size: int) -> bytes:
        if size > limits.JSON_BYTES:
            raise _damaged("a record is impossibly long")
        data = bytearray()
        while len(data) < size:
            block, following = self._image.metadata_block(self._block)
            part = block[self._offset : self._offset + size - len(data)]
            if not part:
                raise _damaged("a record lies outside its block")
            data += part
            self._offset += len(part)
            if self._offset == len(block):
                self._block, self._offset = following, 0
        self.consumed += size
        return bytes(data)

    def unpack(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self.read(struct.calcsize(layout)))


class _File:
    """Each of `blocks` is where the block starts, its size word, and where this file's data starts in it."""

    def __init__(self, image: Squashfs, blocks: list[tuple[int, int, int]], size: int) -> None:
        self._image, self._blocks, self.size = image, blocks, size

    def read_at(self, offset: int, size: int) -> bytes:
        end = min(offset + size, self.size)
        parts = []
        while offset < end:
            index, inner = divmod(offset, self._image.block_size)
            start, word, skip = self._blocks[index]
            wanted = min(end - offset, self._image.block_size - inner)
            parts.append(self._image.data_block(start, word)[skip + inner : skip + inner + wanted])
            if len(parts[-1]) != wanted:
                raise _damaged("a block is too short")
            offset += wanted
        return b"".join(parts)
