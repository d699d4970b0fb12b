"""The assets, in a file for each job: capturing, building, publishing and simulating."""
