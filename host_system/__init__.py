"""What every package needs of the machine: programs, processes, files and downloads, and the error that users see."""
