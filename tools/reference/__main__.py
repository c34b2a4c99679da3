from radpl._utils.atomic import write_text
from tools.reference import DOCS, PAGES

for file_name, page in PAGES.items():
    write_text(DOCS / file_name, page())
