import io
import tarfile
import zipfile

import imageio.v3 as iio
import numpy as np
import pytest
from scipy.io import savemat


class Make:
    """The bytes of small files in the published layouts."""

    @staticmethod
    def image(pixels, extension=".png"):
        return iio.imwrite("<bytes>", pixels, extension=extension)

    @staticmethod
    def scene(reflectances):
        savemat(buffer := io.BytesIO(), {"reflectances": reflectances})
        return buffer.getvalue()

    @staticmethod
    def zip(members):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return buffer.getvalue()

    @staticmethod
    def tgz(members):
        """A member whose content is text is a symbolic link to it."""
        with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                if isinstance(content, str):
                    member.type, member.linkname = tarfile.SYMTYPE, content
                    archive.addfile(member)
                else:
                    member.size = len(content)
                    archive.addfile(member, io.BytesIO(content))
        return buffer.getvalue()

    @staticmethod
    def tree(root, members):
        for name, content in members.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)
        return root

    def bands(self, name, cube):
        return {
            f"{name}_ms/{name}_ms/{name}_ms_{band + 1:02}.png": self.image(cube[:, :, band])
            for band in range(cube.shape[2])
        }


@pytest.fixture
def make():
    return Make()


@pytest.fixture
def cube():
    return np.random.default_rng(0).integers(1, 60000, (7, 10, 31), dtype=np.uint16)
