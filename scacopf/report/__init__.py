"""What a planner reads: tables, and the page that is made of them. It solves nothing."""
