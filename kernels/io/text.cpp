// Numbers out of text. Each reader stops at the first line it cannot take, and Python says why.
#include <pybind11/stl.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "io/bytes.hpp"

namespace cga {
namespace {

using Text = std::string_view;

bool blank(char c) { return c == ' ' || c == '\t' || c == '\x1a'; }  // DOS ends files with 0x1a

Text trimmed(Text text) {
  while (!text.empty() && blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && blank(text.back())) text.remove_suffix(1);
  return text;
}

bool comment(Text line) {
  line = trimmed(line);
  if (line.empty() || line[0] > '/') return false;
  for (const Text cell : {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}) {
    if (line.substr(0, cell.size()) == cell) return false;  // a spreadsheet's error, in a row
  }
  return line[0] == '#' || line[0] == '%' || line.substr(0, 2) == "//";
}

// The line that starts at `at`, which moves on to the next one. CRLF leaves an empty line between.
Text take_line(Text text, std::size_t& at) {
  const std::size_t start = at;
  while (at < text.size() && text[at] != '\n' && text[at] != '\r') ++at;
  const Text line = text.substr(start, at - start);
  if (at < text.size()) ++at;
  return line;
}

// Calls visit(field) for each field, trimmed and unquoted. A space separates at any run of blanks.
template <class Visit>
void split(Text line, char separator, const Visit& visit) {
  const bool runs = separator == ' ';
  for (std::size_t at = 0;; ++at) {
    while (at < line.size() && blank(line[at]) && (runs || line[at] != separator)) ++at;
    if (runs && (at >= line.size() || line[at] == '#')) return;
    const std::size_t start = at;
    if (at < line.size() && line[at] == '"') {
      for (bool quoted = false; at < line.size() && (quoted || line[at] == '"'); ++at) {
        if (line[at] == '"') quoted = !quoted;
      }
    }
    while (at < line.size() && (runs ? !blank(line[at]) : line[at] != separator)) ++at;
    Text field = trimmed(line.substr(start, at - start));
    if (field.size() > 1 && field.front() == '"' && field.back() == '"') {
      field = trimmed(field.substr(1, field.size() - 2));
    }
    visit(field);
    if (at >= line.size()) return;
  }
}

// `marks` holds the decimal marks that are allowed.
bool parse(Text field, Text marks, double& value) {
  char copy[64];
  if (field.size() > 1 && field[0] == '+' && field[1] != '-') field.remove_prefix(1);
  if (marks == "," && field.find('.') != Text::npos) return false;
  if (marks != "." && field.size() <= sizeof copy && field.find(',') != Text::npos) {
    if (field.back() == ',') return false;
    std::replace_copy(field.begin(), field.end(), copy, ',', '.');
    field = Text(copy, field.size());
  }
  const auto [end, error] = std::from_chars(field.data(), field.data() + field.size(), value);
  return error == std::errc() && end == field.data() + field.size();
}

bool missing(Text field) {
  for (const Text word : {"", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None"}) {
    if (field == word) return true;
  }
  return false;
}

py::list split_fields(const py::bytes& line, char separator) {
  py::list fields;
  split(std::string(line), separator,
        [&](Text field) { fields.append(py::bytes(field.data(), field.size())); });
  return fields;
}

py::object parse_number(const py::bytes& field, const std::string& marks) {
  double value;
  if (!parse(std::string(field), marks, value)) return py::none();
  return py::float_(value);
}

// The given columns of up to `limit` rows that have `least` to `most` fields, and where it stopped.
// Missing values become NaN: with `gaps` any of a row's, and otherwise only all of them together.
py::tuple read_columns(const py::buffer& buffer, std::size_t at, std::size_t limit, char separator,
                       const std::string& marks, const std::vector<std::size_t>& columns,
                       std::size_t least, std::size_t most, bool gaps) {
  const Bytes bytes(buffer);
  Growing<double> values;
  {
    const py::gil_scoped_release released;
    std::vector<double> row(columns.size());
    for (std::size_t rows = 0, next = at; rows < limit && at < bytes.text.size(); at = next) {
      const Text line = take_line(bytes.text, next);
      if (comment(line)) continue;
      std::size_t count = 0, used = 0, parsed = 0, absent = 0;
      split(line, separator, [&](Text field) {
        for (std::size_t k = 0; k < columns.size(); ++k) {
          if (columns[k] != count) continue;
          if (parse(field, marks, row[k])) ++parsed;
          else if (missing(field)) ++absent, row[k] = NAN;
        }
        ++count;
        if (!field.empty()) used = count;
      });
      if (used == 0) continue;
      if (count < least || used > most) break;
      if (parsed + absent != columns.size() || (parsed && absent && !gaps)) break;
      for (const double value : row) values.push(value);
      ++rows;
    }
  }
  return py::make_tuple(values.release(), at);
}

// Rows of any length: all their numbers, each row's length and place, and where it stopped.
// With a keyword, only lines that start with it count, and a number ends at a slash, as in OBJ.
py::tuple read_ragged(const py::buffer& buffer, std::size_t at, std::size_t limit,
                      const std::string& keyword) {
  const Bytes bytes(buffer);
  Growing<double> values;
  Growing<std::int64_t> lengths, places;
  {
    const py::gil_scoped_release released;
    for (std::size_t rows = 0, next = at; rows < limit && at < bytes.text.size(); at = next) {
      Text line = trimmed(take_line(bytes.text, next));
      if (line.empty() || comment(line)) continue;
      if (!keyword.empty()) {
        const auto same = [](char wanted, char c) { return wanted == (c | 0x20); };
        if (line.size() < keyword.size() ||
            !std::equal(keyword.begin(), keyword.end(), line.begin(), same)) continue;
        line.remove_prefix(keyword.size());
        if (!line.empty() && !blank(line[0])) continue;
      }
      std::int64_t length = 0;
      bool sound = true;
      split(line, ' ', [&](Text field) {
        double value = 0;
        sound &= parse(keyword.empty() ? field : field.substr(0, field.find('/')), ".,", value);
        values.push(value);
        ++length;
      });
      if (!sound) break;
      lengths.push(length);
      places.push(static_cast<std::int64_t>(at));
      ++rows;
    }
  }
  return py::make_tuple(values.release(), lengths.release(), places.release(), at);
}

}  // namespace

void bind_text(py::module_& module) {
  module.def("is_comment", [](const py::bytes& line) { return comment(std::string(line)); });
  module.def("split_fields", &split_fields);
  module.def("parse_number", &parse_number);
  module.def("read_columns", &read_columns);
  module.def("read_ragged", &read_ragged);
}

}  // namespace cga
