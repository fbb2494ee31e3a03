"""How real services depart from the paper's: priorities, shifts, hospitals, vehicles, districts."""
