# Arguments of lightning.Trainer. Add others with a plus: +trainer.gradient_clip_val=1
accelerator: auto  # auto, cpu, gpu or mps
devices: 1  # how many, or a list; several train with DDP
num_nodes: 1  # machines, whose processes srun or torchrun starts
strategy: auto  # auto or ddp
precision: auto  # bf16-mixed for STA-CNN on a CPU that has bfloat16, else 32-true
max_epochs: null  # the same as training.passes
max_steps: null  # optimizer steps; the same as training.steps
enable_progress_bar: true  # shown only in a terminal
