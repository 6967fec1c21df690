"""What people read: tables, progress, plots and pages."""
