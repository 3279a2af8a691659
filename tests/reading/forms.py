"""One matrix of answers, written as many programs write it."""

import csv
import io

import numpy as np
import pandas as pd

AGREE = ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"]


def answers(seed=0, users=60, items=8, observed=0.85):
    """Levels from 1 to 5, with NaN for gaps. Every row and column has an answer."""
    random = np.random.default_rng(seed)
    shape = users, items
    matrix = np.rint(3.2 + random.normal(0, 0.7, (users, 1)) + random.normal(0, 1, shape))
    seen = random.random(shape) < observed
    seen[np.arange(max(shape)) % users, np.arange(max(shape)) % items] = True
    matrix[0, 0], matrix[1, 1] = 1, 5
    return np.where(seen, matrix.clip(1, 5), np.nan)


def entries(matrix, user=lambda row: row + 1, item=lambda column: column + 1):
    places = np.argwhere(~np.isnan(matrix)).tolist()
    return [(str(user(row)), str(item(column)), matrix[row, column]) for row, column in places]


def text(rows, separator=","):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerows(rows)
    return buffer.getvalue()


def spelled(matrix, words="12345", gap=""):
    return [[gap if np.isnan(v) else words[int(v) - 1] for v in row] for row in matrix]


def question(column):
    return f"Q{column + 1}"


def questions(matrix):
    return [question(column) for column in range(matrix.shape[1])]


def moment(row):
    return f"2024-03-{1 + row % 28:02} 10:{row % 60:02}:00"


# Each form gives the file's rows, and the ratings that they stand for.


def qualtrics(matrix, words="12345"):
    names = ["StartDate", "EndDate", "Status", "IPAddress", "Progress", "Duration (in seconds)"]
    names += ["Finished", "ResponseId", "RecipientEmail", "LocationLatitude", "UserLanguage"]
    names += [*questions(matrix), "Q99_TEXT"]
    worded = not words[0].isdigit()
    status, finished = ("IP Address", "True") if worded else (0, 1)

    def about(row):
        return moment(row), moment(row), status, f"10.0.0.{row}", 100, 60 + 7 * row, finished

    top = [names, [f"About {name}" for name in names], [f'{{"ImportId":"{n}"}}' for n in names]]
    body = [
        [*about(n), f"R_{n}", "", 50 + n / 7, "EN", *row, "fine" * (n % 4 == 0)]
        for n, row in enumerate(spelled(matrix, words))
    ]
    return top + body, entries(matrix, "R_{}".format, question)


def worded_qualtrics(matrix):
    return qualtrics(matrix, AGREE)


def survey_monkey(matrix):
    names = ["Respondent ID", "Collector ID", "Start Date", "End Date", "IP Address", "First Name"]
    blanks = [""] * (matrix.shape[1] - 1)
    upper = [*names, "Do you consent?", "How far do you agree?", *blanks, "Anything else?"]
    lower = [*[""] * len(names), "Response", *questions(matrix), "Open-Ended Response"]
    body = [
        [
            118000000900 - n,
            4321,
            moment(n),
            moment(n),
            "",
            "",
            "Yes",
            *row,
            f"no {n}" * (n % 3 == 0),
        ]
        for n, row in enumerate(spelled(matrix, AGREE))
    ]
    return [upper, lower, *body], entries(matrix, lambda n: 118000000900 - n, question)


def google_forms(matrix):
    names = [f"How would you rate the movie {name}?" for name in questions(matrix)]
    header = ["Timestamp", "Where do you live?", "What is your age?", *names, "Comments"]
    body = [
        [moment(n), "NESW"[n % 4], 18 + n * 7 % 50, *row, f"well, {n}" * (n % 5 == 0)]
        for n, row in enumerate(spelled(matrix))
    ]
    return [header, *body], entries(matrix, item=names.__getitem__)


def microsoft_forms(matrix):
    header = ["ID", "Start time", "Completion time", "Email", "Name", *questions(matrix)]
    words = ["1 - Poor", "2", "3", "4", "5 - Excellent"]
    body = [
        [n + 1, moment(n), moment(n), "anonymous", "", *row]
        for n, row in enumerate(spelled(matrix, words))
    ]
    return [header, *body], entries(matrix, item=question)


def bare_words(matrix):
    words = ["never", "rarely", "sometimes", "often", "always"]
    return [questions(matrix), *spelled(matrix, words, "N/A")], entries(matrix, item=question)


def grouped(matrix):
    banner = ["", "Taste", *[""] * (matrix.shape[1] - 3), "Service", ""]
    body = [[f"p{n}", *row] for n, row in enumerate(spelled(matrix))]
    rows = [banner, ["who", *questions(matrix)], *body]
    return rows, entries(matrix, "p{}".format, question)


def pandas_pivot(matrix, names=("who", "what"), transposed=False, **options):
    found = entries(matrix, "p{}".format, question)
    frame = pd.DataFrame(found, columns=[*names, "mark"])
    index, columns = names[::-1] if transposed else names
    pivot = frame.pivot_table(index=index, columns=columns, **options)
    return list(csv.reader(io.StringIO(pivot.to_csv()))), found


def numbered_pivot(matrix):
    body = [[f"p{n}", *row] for n, row in enumerate(spelled(matrix))]
    rows = [["who", *range(11, 11 + matrix.shape[1])], *body]
    return rows, entries(matrix, "p{}".format, lambda column: column + 11)


def pandas_margins(matrix):
    return pandas_pivot(matrix, margins=True)


def pandas_by_item(matrix):
    return pandas_pivot(matrix, ("userId", "movieId"), transposed=True)


def excel_pivot(matrix):
    upper = ["Sum of rating", "Column Labels", *[""] * matrix.shape[1]]
    lower = ["Row Labels", *range(101, 101 + matrix.shape[1]), "Grand Total"]
    body = [[n + 1, *row, int(np.nansum(matrix[n]))] for n, row in enumerate(spelled(matrix))]
    totals = ["Grand Total", *np.nansum(matrix, axis=0), np.nansum(matrix)]
    return [upper, lower, *body, totals], entries(matrix, item=lambda column: column + 101)


def recbole(matrix):
    found = entries(matrix)
    header = ["rating:float", "item_id:token", "user_id:token"]
    return [header, *(row[::-1] for row in found)], found


def phrases(matrix):
    found = entries(matrix, "Reader no {}".format, "The Book {}".format)
    header = ["Title of the book", "Rating out of 5", "Name of the reader"]
    return [header, *((item, rating, user) for user, item, rating in found)], found


def ciao(matrix):
    found = sorted(entries(matrix), key=lambda row: int(row[1]))
    rows = [(u, i, int(i) % 3 + 1, n, int(r), "2015-12-24") for n, (u, i, r) in enumerate(found)]
    return rows, found


def worded_triplets(matrix):
    found = entries(matrix)
    words = ["Very poor", "Poor", "Fair", "Good", "Very good"]
    return [("user", "item", "rating"), *((u, i, words[int(r) - 1]) for u, i, r in found)], found


def several_aspects(matrix):
    found = entries(matrix, "c{}".format, "h{}".format)
    rows = [(*row, n % 5 + 1, n % 3 + 2, n % 4 + 1, n % 5 + 1) for n, row in enumerate(found)]
    return [("user", "hotel", "overall", "room", "food", "staff", "site"), *rows], found


FORMS = [
    *(qualtrics, worded_qualtrics, survey_monkey, google_forms, microsoft_forms, bare_words),
    *(grouped, pandas_pivot, numbered_pivot, pandas_margins, pandas_by_item, excel_pivot),
    *(recbole, phrases, ciao, worded_triplets, several_aspects),
]
