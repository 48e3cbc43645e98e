"""Images and calibrations: encodings, lenses, files, bags, and bad ones of each."""

import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest

from slam_nodes.errors import InputError
from slam_nodes.io.camera_file import configured_calibration, read_calibration
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.sensors.camera_input import CameraConfig
from slam_nodes.sensors.camera_model import Undistorter, check_calibration, in_mode_of
from slam_nodes.sensors.image_pixels import grey_pixels
from slam_nodes.sensors.readings import CameraInfo, Image, Scan
from slam_nodes.simulation.camera_renderer import Camera, Panel, Renderer, Scene

RGB = np.kron(np.random.default_rng(0).integers(256, size=(4, 6, 3)), np.ones((16, 16, 1), int))
GREY = np.rint(RGB @ (0.299, 0.587, 0.114)).astype(np.uint8)
FILLER = np.full(GREY.shape, 99)
CALIBRATION = """image_width: 640
image_height: 480
camera_name: narrow
camera_matrix:
  rows: 3
  cols: 3
  data: [500.5, 0, 320.5, 0, 501, 240.25, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.2, 0.05, 1e-3, 0, 0]
"""


def raw(encoding, pixels, padding=0):
    rows = np.pad(pixels.astype(np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding)))
    return Image(1.0, "camera", encoding, rows.tobytes(), *pixels.shape[:2], rows.shape[1])


def compressed(suffix, pixels):
    return Image(1.0, "camera", suffix, cv2.imencode(f".{suffix}", pixels)[1].tobytes())


def mosaic(pattern):
    tile = np.array(["rgb".index(colour) for colour in pattern]).reshape(2, 2)
    return np.take_along_axis(RGB, np.tile(tile, (32, 48))[..., None], axis=2)


LAYOUTS = {
    "mono8": GREY,
    "mono16": (GREY.astype("<u2") * 16)[..., None].view(np.uint8),
    "rgb8": RGB,
    "bgr8": RGB[..., ::-1],
    "rgba8": np.dstack([RGB, FILLER]),
    "bgra8": np.dstack([RGB[..., ::-1], FILLER]),
    "yuv422": np.dstack([FILLER, GREY]),
    "yuv422_yuy2": np.dstack([GREY, FILLER]),
    **{f"bayer_{pattern}8": mosaic(pattern) for pattern in ("rggb", "bggr", "gbrg", "grbg")},
}


@pytest.mark.parametrize("padding", [0, 7])
@pytest.mark.parametrize("encoding", LAYOUTS)
def test_every_encoding_gives_the_same_brightness(encoding, padding):
    grey = grey_pixels(raw(encoding, LAYOUTS[encoding], padding))
    assert grey.shape == GREY.shape
    assert abs(grey.astype(int) - GREY)[8::16, 8::16].max() <= 1


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_compressed_images(suffix):
    grey = grey_pixels(compressed(suffix, RGB[..., ::-1].astype(np.uint8)))
    assert abs(grey.astype(int) - GREY).mean() < 1.5


def test_bad_images_are_refused_with_the_cause():
    good, png = raw("mono8", GREY), compressed("png", GREY)
    bomb = png.data[:16] + struct.pack(">II", 16_000, 16_000) + png.data[24:]
    for image, cause in [
        (replace(good, encoding="32FC1"), "not supported"),
        (replace(good, data=good.data[:-1]), "fewer bytes"),
        (replace(good, encoding="rgb8"), "fewer bytes"),
        (replace(good, height=1), "a side"),
        (replace(png, data=bomb), "16000 × 16000"),
        (replace(png, data=png.data[:60]), "damaged"),
        (replace(png, data=b""), "neither JPEG nor PNG"),
        (replace(png, encoding="16UC1; compressedDepth"), "depth"),
    ]:
        with pytest.raises(InputError, match=cause):
            grey_pixels(image)


def mutations(data, count):
    random = np.random.default_rng(1)
    for _ in range(count):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(min(len(data), 300), size=2)] = random.integers(256, size=2)
        yield damaged[: random.integers(2 * len(data))].tobytes()


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_damaged_images_decode_or_are_refused(suffix):
    image, refused = compressed(suffix, GREY), 0
    for data in mutations(image.data, 300):
        try:
            assert grey_pixels(replace(image, data=data)).ndim == 2
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    "image", [raw("rgb8", RGB, 4), compressed("png", GREY)], ids=["raw", "png"]
)
def test_images_and_calibrations_survive_a_bag(tmp_path, image):
    scan, info = Scan(1.0, "laser", 0.0, 0.1, 0.0, 0.0, 5.0, np.ones(9)), Camera().info
    info = replace(info, roi=(8, 4, 200, 100), binning=(2, 1))
    write_bag(tmp_path / "bag", [(1.0, scan), (1.1, image), (1.2, info)])
    recording = open_recording(
        tmp_path / "bag", RecordingConfig(), ("scan", "image", "camera_info")
    )
    _, same_image, same_info = (reading for _, reading in recording)
    assert same_image == image
    np.testing.assert_equal(vars(same_info), vars(info))


@pytest.mark.parametrize(
    ("model", "coefficients"),
    [
        ("plumb_bob", (-0.25, 0.08, 0.01, -0.01, 0.0)),
        ("rational_polynomial", (0.3, 0.05, 0.004, -0.003, 0.01, 0.5, 0.1, 0.02)),
        ("equidistant", (0.05, -0.02, 0.004, 0.001)),
    ],
)
def test_an_undistorted_dot_lies_on_its_ray(model, coefficients):
    """The renderer's lens is written without OpenCV, and the other way round."""
    camera = Camera(distortion_model=model, distortion=coefficients, noise=0.0)
    texture = np.zeros((201, 201))
    texture[59:62, 159:162] = 255  # centred on x = 1.2, y = -0.8, in texels of 2 cm
    edges = np.array([4.02, 0, 0]), np.array([0, 4.02, 0])
    scene = Scene([Panel(np.array([-2.01, -2.01, 2.0]), *edges, texture)])
    image = Renderer(camera).render(scene, np.eye(4), np.random.default_rng(0))
    lens = Undistorter(camera.info, image.shape, 240)
    ideal = lens.process(image).astype(float)
    ((u, v),) = lens.pinhole.project(np.array([[1.2, -0.8, 2.0]]))
    rows, columns = np.mgrid[int(v) - 7 : int(v) + 8, int(u) - 7 : int(u) + 8]
    centre = [np.average(axis, weights=ideal[rows, columns]) for axis in (columns, rows)]
    assert centre == pytest.approx([u, v], abs=0.1)


def test_a_calibration_serves_scaled_images_but_not_cropped_ones():
    info = Camera(640, 512).info
    half = Undistorter(info, (256, 320), 640).pinhole
    assert half.matrix[0, 0] == pytest.approx(info.matrix[0, 0] / 2)
    with pytest.raises(InputError, match="in this mode"):
        Undistorter(info, (360, 640), 640)


@pytest.mark.parametrize(
    ("roi", "binning"),
    [((200, 20, 120, 100), (0, 0)), ((150, 30, 161, 120), (2, 2)), ((0, 0, 0, 0), (1, 2))],
)
def test_a_dot_lies_on_its_ray_in_a_cropped_and_binned_image(roi, binning):
    camera = Camera(noise=0.0)
    texture = np.zeros((201, 201))
    texture[58:63, 148:153] = 255  # centred on x = 1.0, y = -0.8, in texels of 2 cm
    edges = np.array([4.02, 0, 0]), np.array([0, 4.02, 0])
    scene = Scene([Panel(np.array([-2.01, -2.01, 2.0]), *edges, texture)])
    whole = Renderer(camera).render(scene, np.eye(4), np.random.default_rng(0))
    left, top, width, height = roi if any(roi) else (0, 0, camera.width, camera.height)
    x, y = np.maximum(binning, 1)
    window = whole[top:, left:][: height // y * y, : width // x * x]
    image = window.reshape(height // y, y, width // x, x).mean(axis=(1, 3)).astype(np.uint8)

    uncalibrated = CameraInfo(0, "", 0, 0, np.zeros((3, 3)), "", np.empty(0), roi, binning)
    lens = Undistorter(in_mode_of(camera.info, uncalibrated), image.shape, 640)
    ideal = lens.process(image).astype(float)
    ((u, v),) = lens.pinhole.project(np.array([[1.0, -0.8, 2.0]]))
    rows, columns = np.mgrid[int(v) - 9 : int(v) + 10, int(u) - 9 : int(u) + 10]
    centre = [np.average(axis, weights=ideal[rows, columns]) for axis in (columns, rows)]
    assert centre == pytest.approx([u, v], abs=0.15)


def test_a_region_of_interest_that_cannot_be_true():
    info = replace(Camera(640, 512).info, roi=(600, 0, 100, 100))
    assert Undistorter(info, (512, 640), 640).pinhole.matrix == pytest.approx(info.matrix)
    with pytest.raises(InputError, match="beyond its 640 × 512"):
        Undistorter(info, (100, 100), 640)


MATRIX = np.array([[525.5, 0, 319.5], [0, 526.5, 239.5], [0, 0, 1]])
KALIBR = """cam0:
  camera_model: pinhole
  intrinsics: [525.5, 526.5, 319.5, 239.5]
  distortion_model: radtan
  distortion_coeffs: [-0.25, 0.125, 1e-3, -0.002]
  resolution: [640, 480]
"""


def written_by_opencv(path, coefficients, **more):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    entries = {"image_width": 640, "image_height": 480, "cameraMatrix": MATRIX, **more}
    for key, value in {**entries, "dist_coeffs": np.array([coefficients])}.items():
        storage.write(key, value)
    storage.release()
    return path


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize(
    ("coefficients", "more", "model"),
    [
        ([-0.25, 0.125, 1e-5, -0.002, 0.0], {}, "plumb_bob"),
        ([0.3, 0.05, 0.004, -0.003, 0.01, 0.5, 0.1, 0.02], {}, "rational_polynomial"),
        ([0.05, -0.02, 0.04, 0.001], {"fisheye_model": 1}, "equidistant"),
    ],
)
def test_files_that_opencv_writes(tmp_path, suffix, coefficients, more, model):
    info = read_calibration(written_by_opencv(tmp_path / f"lens.{suffix}", coefficients, **more))
    assert (info.width, info.height, info.distortion_model) == (640, 480, model)
    assert info.matrix == pytest.approx(MATRIX)
    assert info.distortion == pytest.approx(coefficients)


def test_a_fisheye_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="add fisheye_model"):
        read_calibration(written_by_opencv(tmp_path / "lens.yml", [0.05, -0.02, 0.04, 0.001]))


def test_the_first_line_of_older_opencv_files(tmp_path):
    path = written_by_opencv(tmp_path / "lens.yml", [0.1, 0, 0, 0, 0])
    path.write_text("%YAML:1.0\n" + path.read_text().partition("---\n")[2])
    assert read_calibration(path).matrix == pytest.approx(MATRIX)


def test_kalibrs_cameras(tmp_path):
    path = tmp_path / "camchain.yaml"
    path.write_text(KALIBR)
    info = read_calibration(path)
    assert (info.width, info.height, info.distortion_model) == (640, 480, "plumb_bob")
    assert info.matrix == pytest.approx(MATRIX)
    assert info.distortion == pytest.approx([-0.25, 0.125, 0.001, -0.002, 0])

    path.write_text(KALIBR + KALIBR.replace("cam0", "cam1").replace("radtan", "equidistant"))
    with pytest.raises(InputError, match=r"camchain\.yaml#cam0"):
        read_calibration(path)
    second = configured_calibration(CameraConfig(camera_calibration_file=f"{path}#cam1"))
    assert second.distortion_model == "equidistant"

    path.write_text(KALIBR.replace("pinhole", "omni"))
    with pytest.raises(InputError, match="'omni'"):
        read_calibration(path)


@pytest.mark.parametrize("name", ["opencv.yaml", "opencv4.yaml", "kalibr.yaml"])
def test_other_programs_files(data, name):
    info = read_calibration(data / "cases" / name)
    assert info.matrix == pytest.approx(MATRIX)
    assert info.distortion == pytest.approx([-0.25, 0.125, 0.001, -0.002, 0])


def test_an_uncalibrated_camera_is_refused():
    with pytest.raises(InputError, match="calibrate the camera"):
        check_calibration(CameraInfo(0, "", 480, 640, np.zeros((3, 3)), "", np.empty(0)), "topic")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_calibration_file(tmp_path, encoding):
    (tmp_path / "camera.yaml").write_text(CALIBRATION, encoding)
    info = read_calibration(tmp_path / "camera.yaml")
    assert (info.width, info.height, info.distortion_model) == (640, 480, "plumb_bob")
    assert info.matrix.tolist() == [[500.5, 0, 320.5], [0, 501, 240.25], [0, 0, 1]]
    assert info.distortion.tolist() == [-0.2, 0.05, 0.001, 0, 0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("image_width: 640", "", "image_width"),
        ("500.5", ".nan", "camera_matrix"),
        ("500.5", "500,5", "camera_matrix"),
        ("500.5", "0", "camera matrix"),
        ("plumb_bob", "double_sphere", "double_sphere"),
        ("1e-3, 0, 0", "0, 0, 0, 0.5", "do not fit"),
    ],
)
def test_bad_calibration_files(tmp_path, old, new, cause):
    (tmp_path / "camera.yaml").write_text(CALIBRATION.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_calibration(tmp_path / "camera.yaml")


@pytest.mark.parametrize("kind", ["ros", "kalibr", "yml", "xml"])
def test_damaged_calibration_files_are_usable_or_refused(tmp_path, kind):
    text = {"ros": CALIBRATION, "kalibr": KALIBR}.get(kind)
    text = text or written_by_opencv(tmp_path / f"lens.{kind}", [0.1, 0, 0, 0, 0]).read_text()
    refused = 0
    for data in mutations(text.encode(), 200):
        (tmp_path / "camera.yaml").write_bytes(data)
        try:
            assert np.linalg.det(read_calibration(tmp_path / "camera.yaml").matrix) > 0
        except InputError:
            refused += 1
    assert refused > 100
