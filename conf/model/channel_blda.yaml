name: channel_blda
_target_: stacnn.models.ChannelBLDA
channel: null  # a name; null takes FCz, else Cz, else the best channel in training
preprocessing: {l_freq: 1.0, h_freq: 10.0, sfreq: 32.0, clip: null}
