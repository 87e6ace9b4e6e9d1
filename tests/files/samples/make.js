// Writes merged.xlsb, which holds simulated data, with SheetJS 0.15.
// merged.ods is that file saved by LibreOffice. So are locked.ods and locked.xls, with the password "secret".
// locked.xlsx is its .xlsx, after msoffcrypto-tool -e -p secret.
const XLSX = require("xlsx");
const book = XLSX.utils.book_new();
const notes = XLSX.utils.aoa_to_sheet([["Simulated"], ["data"]]);
notes["!merges"] = [XLSX.utils.decode_range("A2:A7")];
XLSX.utils.book_append_sheet(book, notes, "Notes");
const pupils = XLSX.utils.aoa_to_sheet([
  ["school", "arm", "y"], ["Oak", 1, 1.5], [, , 2.5], [, , 3.5], ["Elm", 0, 4.5], [, , 5.5], [, 1, 6.5],
]);
pupils["!merges"] = ["A2:A4", "B2:B4", "A5:A6", "B5:B6"].map(XLSX.utils.decode_range);
XLSX.utils.book_append_sheet(book, pupils, "Élèves & co");
XLSX.writeFile(book, "merged.xlsb", { compression: true, bookSST: true });
