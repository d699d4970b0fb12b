"""What people read: the HTML report and the exports. Both hold aggregates only."""
