"""The controller's part in a volume's export, with no SSH. It also runs on a device."""

import io
import tarfile


def fetched(call, read, meanwhile=lambda _folder: None, **export):
    """The last result, and the archive. `call` takes what the controller sends, and `read` a path on the device."""
    archive, export = b"", {"reader": 0, "taken": 0, **export}
    while ready := (result := call({"export": export})).get("needs", {}).get("fetching"):
        export["folder"] = ready["folder"]
        while str(export["taken"]) in ready["sizes"]:
            archive += read(f"{ready['folder']}/{export['taken']}")
            export["taken"] += 1
        meanwhile(ready["folder"])
    return result, archive


def contents(archive):
    with tarfile.open(fileobj=io.BytesIO(archive), mode="r:gz") as tar:
        return {each.name.removeprefix("./"): tar.extractfile(each).read() for each in tar if each.isreg()}
