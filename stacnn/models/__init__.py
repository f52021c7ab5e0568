"""Models from epochs (batch, channels, times) to a logit for each class."""

from stacnn.data.fitdata import FitData
from stacnn.models.ablations import CNN, SACNN, TACNN
from stacnn.models.auto import Auto
from stacnn.models.base import ClosedForm, Network
from stacnn.models.channel_blda import ChannelBLDA
from stacnn.models.dcpm import DCPM
from stacnn.models.deep_cca import DeepCCA
from stacnn.models.deep_lda import DeepLDA
from stacnn.models.eegnet import EEGNet
from stacnn.models.erpcca import ERPCCA
from stacnn.models.fss_blda import FSSBLDA
from stacnn.models.riemann import Riemann
from stacnn.models.shrinkage_lda import ShrinkageLDA
from stacnn.models.sta_cnn import STACNN
from stacnn.models.stda import STDA
from stacnn.models.toeplitz_lda import ToeplitzLDA
from stacnn.models.xdawn_blda import XdawnBLDA

__all__ = [
    "CNN",
    "DCPM",
    "ERPCCA",
    "FSSBLDA",
    "SACNN",
    "STACNN",
    "STDA",
    "TACNN",
    "Auto",
    "ChannelBLDA",
    "ClosedForm",
    "DeepCCA",
    "DeepLDA",
    "EEGNet",
    "FitData",
    "Network",
    "Riemann",
    "ShrinkageLDA",
    "ToeplitzLDA",
    "XdawnBLDA",
]
