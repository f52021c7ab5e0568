# Arguments of lightning.Trainer. Add others with a plus: +trainer.gradient_clip_val=1
_target_: lightning.Trainer
accelerator: auto  # auto, cpu, gpu or mps
devices: 1  # how many, or a list; several train with DDP
num_nodes: 1  # machines, whose processes srun or torchrun starts
strategy: auto  # auto, ddp, or ddp_notebook in a notebook
precision: 32-true  # or another of Lightning's, such as bf16-mixed
max_epochs: ${training.passes}  # passes over the data; they take the place of training.steps
max_steps: ${training.steps}  # optimizer steps; if you set this key, it takes the place of passes
enable_progress_bar: true  # shown only in a terminal
