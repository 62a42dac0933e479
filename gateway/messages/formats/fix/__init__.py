"""FIX: TradeCaptureReports in, and their Acks out."""
