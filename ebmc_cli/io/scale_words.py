"""The words of the usual answer scales, in English, Spanish, Portuguese, French and German.

A | stands between synonyms, and braces expand as in a shell: "{very,fairly} often".
"""

# Each scale lists its levels from the lowest, and * marks those of its usual form. Two wordings
# that one questionnaire may offer side by side are separate levels.
ORDERED_SCALES = (
    "false|f*, true|t*",
    "no|n*, maybe, yes|y*",
    "never*, almost never|very rarely, rarely|seldom*, occasionally, sometimes*, "
    "about half the time, fairly often, often|frequently*, usually|most of the time, "
    "very often|very frequently, almost always, always*",
    "terrible|awful, very poor|very bad, poor|bad*, below average, fair*, average|ok|okay|neutral, "
    "above average, good*, very good*, excellent*, outstanding",
    "not at all*, very little, a little|a little bit|slightly*, somewhat, "
    "moderately|a moderate amount*, quite a bit, a lot|very*, very much|a great deal, extremely*",
    "not at all*, several days*, more than half the days*, nearly every day*",
    "none*, very low, low|mild*, medium|moderate*, high|severe*, very high|very severe",
    "definitely not*, probably not*, might or might not|not sure*, probably|probably yes*, "
    "definitely|definitely yes*",
    "much worse*, worse|somewhat worse*, about the same|the same*, better|somewhat better*, "
    "much better*",
)
_ES, _PT, _FR = "{o,a,o/a,o(a)}", "{o,a,o/a,o(a),o (a)}", "{,e,(e),·e}"
TRANSLATED_SCALES = (
    # Spanish
    "no*, tal vez|quizá{s,}, sí*",
    "{totalmente,completamente} en desacuerdo|nada de acuerdo*, "
    "{muy,fuertemente} en desacuerdo, bastante en desacuerdo, en desacuerdo*, "
    "{moderadamente,más bien} en desacuerdo, {algo,parcialmente} en desacuerdo|poco de acuerdo, "
    "{ligeramente,un poco} en desacuerdo, "
    "ni de acuerdo ni en desacuerdo|ni en desacuerdo ni de acuerdo|neutr{al,o}|indiferente|"
    f"indecis{_ES}*, "
    "{ligeramente,un poco} de acuerdo, {algo,parcialmente} de acuerdo, "
    "{moderadamente,más bien} de acuerdo, de acuerdo*, bastante de acuerdo, "
    "{muy,fuertemente} de acuerdo, {totalmente,completamente} de acuerdo*",
    f"{{totalmente,completamente}} insatisfech{_ES}|nada satisfech{_ES}, muy insatisfech{_ES}*, "
    f"insatisfech{_ES}*, algo insatisfech{_ES}|poco satisfech{_ES}, "
    f"neutr{{al,o}}|indiferente|ni satisfech{_ES} ni insatisfech{_ES}*, algo satisfech{_ES}, "
    f"satisfech{_ES}*, bastante satisfech{_ES}, muy satisfech{_ES}*, "
    f"{{totalmente,completamente}} satisfech{_ES}",
    # Portuguese
    "não*, talvez, sim*",
    "discordo {totalmente,completamente,plenamente}*, discordo {fortemente,muito}, discordo*, "
    "discordo moderadamente, discordo {parcialmente,em parte}, discordo {um pouco,ligeiramente}, "
    "{nem,não} concordo nem discordo|{nem,não} discordo nem concordo|neutro|"
    f"indiferente|indecis{_PT}*, "
    "concordo {um pouco,ligeiramente}, concordo {parcialmente,em parte}, concordo moderadamente, "
    "concordo*, concordo {fortemente,muito}, concordo {totalmente,completamente,plenamente}*",
    f"{{totalmente,completamente}} insatisfeit{_PT}|nada satisfeit{_PT}, muito insatisfeit{_PT}*, "
    f"insatisfeit{_PT}*, pouco satisfeit{_PT}, "
    f"neutro|indiferente|nem satisfeit{_PT} nem insatisfeit{_PT}*, satisfeit{_PT}*, "
    f"muito satisfeit{_PT}*, {{totalmente,completamente}} satisfeit{_PT}",
    # French
    "non*, peut{-, }être, oui*",
    "pas du tout d'accord|{tout à fait,totalement,complètement} en désaccord*, "
    "{fortement,très} en désaccord, pas d'accord|en désaccord, "
    "plutôt {pas d'accord,en désaccord}|pas vraiment d'accord*, {un peu,légèrement} en désaccord, "
    "ni {d'accord,en accord} ni {pas d'accord,en désaccord}|"
    "ni en désaccord ni {d'accord,en accord}|neutre|indifférent*, "
    "{un peu,légèrement} {d'accord,en accord}, {plutôt,assez} {d'accord,en accord}*, "
    "d'accord|en accord, {fortement,très} {d'accord,en accord}, "
    "{tout à fait,totalement,complètement,entièrement} {d'accord,en accord}*",
    f"très insatisfait{_FR}|pas du tout satisfait{_FR}*, {{in,pas }}satisfait{_FR}*, "
    f"{{plutôt in,plutôt pas ,peu }}satisfait{_FR}, "
    f"neutre|ni satisfait{_FR} ni insatisfait{_FR}*, {{plutôt,assez}} satisfait{_FR}, "
    f"satisfait{_FR}*, très satisfait{_FR}*, tout à fait satisfait{_FR}",
    # German
    "nein*, vielleicht, ja*",
    "{stimme,ich stimme,trifft} {überhaupt,gar,ganz und gar} nicht zu|"
    "lehne {stark,völlig,voll und ganz} ab|starke Ablehnung*, "
    "{stimme,ich stimme,trifft} nicht zu|lehne ab|Ablehnung, "
    "{stimme,trifft} {überwiegend,weitgehend} nicht zu, "
    "{stimme,ich stimme,trifft} eher nicht zu|lehne eher ab*, {stimme,trifft} {wenig,kaum} zu, "
    "teils{/,-, }teils|weder{ ,/,-}noch|neutral|unentschieden|"
    "stimme weder zu noch {nicht zu,lehne ich ab}*, {stimme,trifft} teilweise zu, "
    "{stimme,ich stimme,trifft} eher zu*, {stimme,trifft} {überwiegend,weitgehend,ziemlich} zu, "
    "{stimme,ich stimme,trifft} zu|Zustimmung, {stimme,trifft} {sehr,stark} zu|starke Zustimmung, "
    "{stimme,ich stimme,trifft} {voll und ganz,voll,völlig,vollkommen,vollständig} zu*",
    "{völlig,vollkommen} unzufrieden|{überhaupt,gar} nicht zufrieden, sehr unzufrieden*, "
    "{un,nicht }zufrieden*, {eher un,weniger }zufrieden, "
    "teils{/,-, }teils|weder{ ,/,-}noch|neutral|weder zufrieden noch unzufrieden*, "
    "eher zufrieden, zufrieden*, sehr zufrieden*, {völlig,vollkommen} zufrieden",
)
POLES = (
    "disagree agree, dissatisfied satisfied, unsatisfied satisfied, unlikely likely, "
    "unimportant important, dislike like, inaccurate accurate, difficult easy, unhappy happy, "
    "oppose support, negative positive, uncomfortable comfortable, unhelpful helpful, "
    "useless useful, uninterested interested, unfamiliar familiar, ineffective effective, "
    "disapprove approve, unconfident confident, untrue true"
)
# Adverbs, from the weakest. The empty entry stands for the bare word, as in "agree".
DEGREES = "slightly/a little, somewhat, moderately/fairly, mostly, , very, strongly, extremely, "
DEGREES += "completely/totally"

# These are not a level of any scale. "Trifft nicht zu" is left out, because it can be one.
NOT_APPLICABLE = (
    "not applicable|does not apply|no {aplica,se aplica,aplicable,procede,corresponde}|"
    "não {se aplica,aplicável}|non {applicable,concerné,concernée,concerné(e)}|sans objet|"
    "ne s'applique pas|nicht {zutreffend,anwendbar}|entfällt"
)
NOT_ANSWERED = (
    "{,i }don't know|do not know|prefer not to {say,answer}|no {answer,response,opinion}|"
    "no {sé,lo sé,sabe,contesta,responde}|no sabe{/, }no {contesta,responde}|ns/{nc,nr}|"
    "sin {respuesta,opinión}|prefiero no {responder,contestar,decirlo}|"
    "não {sei,sabe,responde,respondeu}|não sabe/não {responde,respondeu}|sem {resposta,opinião}|"
    "prefiro não {responder,dizer}|{,je }ne sais pas|ne sait pas|ne se prononce pas|nsp|"
    "sans {réponse,opinion,avis}|pas de réponse|non{-, }réponse|{,je }préfère ne pas répondre|"
    "{,ich }weiß {,es }nicht|keine {Angabe,Antwort,Meinung}|k.{, }A.|kann ich nicht beurteilen"
)
