"""MP4, MOV, AVI, MKV and WebM, through PyAV, which the extra `video` installs."""

from ...backend import Backend
from .reading import VideoReader
from .writing import check_video, create_video

BACKEND = Backend(VideoReader.open, create_video, check_video)
