"""Train STA-CNN with a plain Lightning Trainer, and save it as a decoder. The data is simulated."""

import lightning as L
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

import stacnn

data = stacnn.ERPDataModule("matrix", simulation={"selections": 10, "repetitions": 8})
network = stacnn.models.STACNN(data.n_channels, data.n_times)
module = stacnn.ERPModule.from_recipe(network)

best = ModelCheckpoint(monitor="val/auc", mode="max")
trainer = L.Trainer(
    max_epochs=12, callbacks=[EarlyStopping("val/loss", patience=5), best, stacnn.AttentionLogger()]
)
trainer.fit(module, datamodule=data)

module = stacnn.ERPModule.load_from_checkpoint(best.best_model_path)
[result] = trainer.test(module, datamodule=data)
stacnn.Decoder.from_module(module, data).save("decoder.pt")
