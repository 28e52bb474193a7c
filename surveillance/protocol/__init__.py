"""What a user specifies: windows, designs, monitors and the look calendar."""
