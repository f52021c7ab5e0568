"""What only files and programs of earlier releases need."""
