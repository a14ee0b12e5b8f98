"""The net, and its export to the ONNX contract of docs/detector.md."""

import io
import math
import warnings
from pathlib import Path

import onnx
import torch
from torch import Tensor, nn

from onboard.camera.detector import CLASSES, MAP_CHANNELS, PAD_LEVEL
from training.scene import NET_GSD_M


def _conv(inputs: int, outputs: int, stride: int = 1, kernel: int = 3) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def _doubled(features: Tensor) -> Tensor:
    return nn.functional.interpolate(features, scale_factor=2.0)


class VehicleNet(nn.Module):
    """A small feature pyramid. Stride 16 sees both ends of a lorry; stride 4 places centres."""

    def __init__(self) -> None:
        super().__init__()
        self.to_4 = nn.Sequential(_conv(3, 16, 2, 4), _conv(16, 24, 2), _conv(24, 24))
        self.to_8 = nn.Sequential(_conv(24, 48, 2), _conv(48, 48))
        self.to_16 = _conv(48, 64, 2)
        self.context = nn.Sequential(_conv(64, 64), _conv(64, 64))
        self.from_16 = _conv(64, 48, kernel=1)
        self.from_8 = nn.Sequential(_conv(48, 48), _conv(48, 24, kernel=1))
        maps = nn.Conv2d(32, MAP_CHANNELS, 1)
        self.head = nn.Sequential(_conv(24, 32), maps)
        with torch.no_grad():  # start from "no vehicle, and if one, then a car"
            maps.weight *= 0.3
            maps.bias[:5] = torch.tensor([-4.0, 0.0, 0.0, math.log(4.5), math.log(1.8)])

    def forward(self, image: Tensor) -> Tensor:
        """From uint8 (batch, rows, cols, BGR) to (batch, MAP_CHANNELS, rows / 4, cols / 4)."""
        # PAD_LEVEL becomes 0, so the detector's padding equals the convolutions' own.
        at_4 = self.to_4(image.permute(0, 3, 1, 2).float() - PAD_LEVEL)
        at_8 = self.to_8(at_4)
        at_16 = self.to_16(at_8)
        at_8 = at_8 + _doubled(self.from_16(at_16 + self.context(at_16)))
        return self.head(at_4 + _doubled(self.from_8(at_8)))


def export(net: VehicleNet, path: Path, threshold: float) -> None:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but it embeds no source paths in the file.
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(
            net.eval(),
            (torch.zeros(1, 64, 64, 3, dtype=torch.uint8),),
            buffer,
            input_names=["image"],
            output_names=["maps"],
            dynamic_axes={"image": {1: "rows", 2: "cols"}, "maps": {2: "map_rows", 3: "map_cols"}},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    metadata = {"gsd_m": str(NET_GSD_M), "threshold": str(threshold), "classes": ",".join(CLASSES)}
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, path)
