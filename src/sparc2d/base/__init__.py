"""What every other package uses: the array type, the errors, and help with starting quickly."""
