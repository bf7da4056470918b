#include <fmt/format.h>

#include "io/reading/containers.hpp"
#include "io/reading/fields.hpp"
#include "support/helpers.hpp"
// It needs GoogleTest before it.
#include <rapidcheck/gtest.h>

namespace nearflow {
namespace {

using testing::ElementsAre;
using Names = std::vector<std::string>;

Table table_of(const std::string& text, const TableFormat& format = {}) {
  return read_text_table(text, "a.csv", format);
}

std::string refusal_of(const std::string& text) {
  return message_of<InputError>([&] {
    const Table table = table_of(text);
    for (int column = 0; column < table.width(); ++column) table.require_sound(column);
  });
}

TEST(TextTable, ReadsAFileAsPeopleSaveIt) {
  for (const std::string text : {
           "x,y\n1.5,-2\n3,4e-3\n1250.5,6\n",
           "\xEF\xBB\xBFx,y\r\n1.5,-2\r\n3,0.004\r\n1250.5,6",
           "x;y\r1,5;-2\r3;0,004\r1.250,5;6\r",
           "sep=;\nMy run, at 20 \xB0\x43\n\nx;y;\n1,5;-2;\n;;\n3;4,0E-03;\n1 250,5;6;\nEnd\n",
           "# rig 7\n#  x  y\n  1.5D0 -2.0d+00\n\n% a pause\n  3.  .4-002\n 1250.5\t+6 # last\n",
           "\"x\",\"y\"\n\"V\",\"mA\"\n\"1,5\",\"\u22122\"\n\"3\",\"0,004\"\n\"1250,5\",\"6\"\n",
           "x, y\n1.5 , -2\n3,\u00a00.004\n\"1,250.5\", 6\n",
           "rate\t1000\nrows\t3\tin all\n\nx\ty\n1,5\t-2\n3\t0,004\nx\ty\n1250,5\t6\n",
           "x y\n1,5 -2\n3 0,004\n1250,5 6\n",
           "x|y\n1.5|-2\n3|0.004\n1'250.5|6\n",
       }) {
    SCOPED_TRACE(text);
    const Table table = table_of(text);
    EXPECT_THAT(table.rows.coordinate(0), ElementsAre(1.5, 3, 1250.5));
    EXPECT_THAT(table.rows.coordinate(1), ElementsAre(-2, 0.004, 6));
    EXPECT_EQ((Names{table.columns[0].name, table.columns[1].name}), (Names{"x", "y"}));
  }
}

TEST(TextTable, ReadsUtf16AndAWindowsCodePage) {
  std::string wide = "\xFF\xFE";
  for (const char c : std::string("\xB5V,y\r\n1.5,2\r\n")) wide += {c, '\0'};
  for (const std::string& text : {wide, std::string("\xB5V,y\n1.5,2\n")}) {
    EXPECT_EQ(table_of(text).columns[0].name, "µV");
    EXPECT_THAT(table_of(text).rows.values, ElementsAre(1.5, 2));
  }
}

TEST(TextTable, TakesPandasNumberedColumnsForAHeader) {
  EXPECT_THAT(table_of("0,1\n0.5,1.5\n2.5,3.5\n").rows.values, ElementsAre(0.5, 1.5, 2.5, 3.5));
  EXPECT_THAT(table_of(",0\n0,1.5\n1,3.5\n").rows.values, ElementsAre(0, 1.5, 1, 3.5));
}

TEST(TextTable, MissingValuesAreNan) {
  const std::vector<double> y =
      table_of("1.5,2\n3,\n4,NaN\n5,#N/A\n6,-inf\n7,8\n").rows.coordinate(1);
  EXPECT_EQ(std::ranges::count_if(y, [](double value) { return std::isnan(value); }), 4);
}

TEST(TextTable, NamesTheLineTheColumnAndTheFlagWhereItIsInDoubt) {
  EXPECT_THAT(refusal_of("12,34\n56,78\n"),
              HasSubstr("line 2, column 1: '56,78' may be two columns"));
  EXPECT_EQ(table_of("12,34\n56,78\n", {"comma", "", "", ""}).width(), 2);
  EXPECT_THAT(table_of("12,34\n56,78\n", {"", "comma", "", ""}).rows.values,
              ElementsAre(12.34, 56.78));
  EXPECT_THAT(table_of("12,34\n56,08\n").rows.values, ElementsAre(12.34, 56.08));
  EXPECT_THAT(table_of("12,34\n56,-8\n").rows.values, ElementsAre(12, 34, 56, -8));
  EXPECT_THAT(
      refusal_of("5\t1,234\n6\t2,345\n"),
      HasSubstr("line 1, column 2: '1,234' may be 1.234 or 1234. Say which with --decimal"));
  const std::string dates = "01/02/2024,1.5\n01/03/2024,2.5\n";
  EXPECT_THAT(refusal_of(dates), HasSubstr("line 2, column 1: this date may have its day or its "
                                           "month first. Say which with --dates"));
  EXPECT_EQ(table_of(dates, {"", "", "mdy", ""}).rows[1][0], 86400);
  EXPECT_EQ(table_of(dates, {"", "", "dmy", ""}).rows[1][0], 365.2425 * 86400 / 12);
}

TEST(TextTable, RefusesAStrayValueAmongTheRows) {
  EXPECT_THAT(refusal_of("1.5,2\n3,4\n5,6O\n7,8\n9,9\n"),
              HasSubstr("line 3, column 2: '6O' is not a number"));
  EXPECT_THAT(refusal_of("1 2\n3 4\n5\n7 8\n"),
              HasSubstr("line 3, column 2: the row has 1 fields"));
  EXPECT_THAT(refusal_of("x,y,z\n1,ca. 2,3\n4,5,6\n7,8,9\n"), HasSubstr("line 2, column 2"));
  EXPECT_THAT(refusal_of("1.5,2\n3,(4)\n5,(6)\n7,(8)\n9,9\n"), HasSubstr("line 2, column 2"));
  EXPECT_THAT(refusal_of("just\nwords\n"), HasSubstr("no column of numbers"));
  EXPECT_THAT(refusal_of(""), HasSubstr("no column of numbers"));
}

TEST(TextTable, ReadsTimestampsAsSeconds) {
  for (const auto& [before, after] : {
           std::pair("2024-02-28T23:59:59.75Z", "2024-02-29T00:00:00.25Z"),
           {"2024-03-31 01:59:59.75+01:00", "2024-03-31 03:00:00.25+0200"},
           {"31.12.2023 23:59:59,75", "01.01.2024 00:00:00,25"},
           {"12/31/23 11:59:59.75 PM", "1/1/24 12:00:00.25 AM"},
           {"31-Jan-2024 23:59:59.75", "Feb 1, 2024 00:00:00.25"},
           {"2024/01/31;23:59:59.75", "2024/02/01;00:00:00.25"},
           {"23:59:59.75", "00:00:00.25"},
           {"59:59.75", "00:00.25"},
       }) {
    const Table table = table_of(fmt::format("{};7\n{};8\n", before, after));
    EXPECT_EQ(table.columns[0].kind, Table::Kind::kTimestamp) << before;
    EXPECT_EQ(table.rows[1][0] - table.rows[0][0], 0.5) << before;
  }
}

TEST(TextTable, RefusesInputPastItsLimits) {
  std::string wide;
  for (int i = 1; i <= 2100 * 60; ++i) wide += i % 2100 == 0 ? "1.5\n" : "1.5,";
  EXPECT_THAT(refusal_of(wide), HasSubstr("too many columns: the limit is 2048"));
  EXPECT_THAT(refusal_of(std::string(70000, '1')), HasSubstr("line 1: too long"));
  std::string rows(4'100'000, '\n');
  for (std::size_t i = 0; i < rows.size(); i += 2) rows[i] = '1';
  EXPECT_THAT(refusal_of(rows), HasSubstr("too many rows: the limit is 2000000"));
}

RC_GTEST_PROP(TextTable, ReadsBackAnyNumber, (double value)) {
  std::string text = fmt::format("{}", value);
  RC_ASSERT(parse_number(text, '.').value_or(NAN) == value);
  std::ranges::replace(text, '.', ',');
  RC_ASSERT(parse_number(text, ',').value_or(NAN) == value);
}

std::string npy_file(const std::string& header, const std::string& body) {
  return std::string("\x93NUMPY\1\0", 8) + static_cast<char>(header.size()) + '\0' + header + body;
}

TEST(Npy, RefusesWhatItCannotRead) {
  for (const auto& [header, cause] : {
           std::pair("{'descr': '<f8', 'shape': (9,), }", "cut short"),
           {"{'descr': '<c16', 'shape': (1,), }", "complex numbers"},
           {"{'descr': '|O', 'shape': (1,), }", "plain real numbers"},
           {"{'descr': '<f8', 'shape': (0, 3), }", "its shape is (0, 3)"},
           {"{'descr': '<f8', 'shape': (4294967296, 4294967296, 2), }", "too many rows"},
       }) {
    const std::string file = npy_file(header, "12345678");
    EXPECT_THAT(message_of<InputError>([&] { read_npy(file, "a.npy"); }), HasSubstr(cause));
  }
}

}  // namespace
}  // namespace nearflow
