"""From a recording to epochs: channels, filters, cutting, screening and ICA."""
