"""What every package uses: errors, files, limits and checks of options."""
