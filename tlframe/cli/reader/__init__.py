"""From a file to a frame: source → decoding → delimited or workbook → layout → columns."""
