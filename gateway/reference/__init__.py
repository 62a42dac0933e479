"""What changes rarely: products, the calendar, participants."""
